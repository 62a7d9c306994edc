// Small sums, and how figures and words are written.
import { data } from "./data.js";

const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const LARGE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export function figure(value) {
  if (!Number.isFinite(value)) return "–";
  const format = Math.abs(value) < 100 ? SMALL : LARGE;
  return format.format(value);
}

export function fixed(value, decimals, isSigned = false) {
  if (!Number.isFinite(value)) return "–";
  const signDisplay = isSigned ? "exceptZero" : "negative";
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay });
}

// Flows are whole numbers, unless all of the page's are small.
const FLOW_DECIMALS = data.columns[0][1].some((flow) => flow >= 20) ? 0 : 2;
export const asShown = (flow) => Number(flow.toFixed(FLOW_DECIMALS));
export const vehicles = (value, isSigned) => fixed(value, FLOW_DECIMALS, isSigned);

export const percent = (share) => `${fixed(100 * share, 0)}%`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sumOf = (values) => values.reduce((sum, value) => sum + value, 0);
export const clamped = (value, least, most) => Math.min(Math.max(value, least), most);
export const distance = ([x1, y1], [x2, y2]) => Math.hypot(x1 - x2, y1 - y2);

// Adds to one of the totals in a Map.
export function addTo(totals, key, amount) {
  const before = totals.get(key) ?? 0;
  totals.set(key, before + amount);
}

// The largest of 1, 2, 5, 10, 20 and so on that is no more than a value.
export function rounded(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  const step = [5, 2].find((each) => each * power <= value * 1.001) ?? 1;
  return power * step;
}
