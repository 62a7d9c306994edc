// Starts the page. Other modules only define things, and work out their constants from the data.
import { connectAddress } from "./address.js";
import { stretches } from "./bands.js";
import { side } from "./choices.js";
import { connectControls } from "./controls.js";
import { ids, zones } from "./data.js";
import { connectJunctions } from "./junctions.js";
import { forget } from "./panel.js";
import { drawScene } from "./picture.js";
import { routesOf } from "./routes.js";
import { captions } from "./saving.js";
import { drawnSpots } from "./spots.js";
import { drawn, question, scene, view } from "./state.js";
import { askLink } from "./users.js";
import { fitOpening, frame, move, pixel, redraw } from "./view.js";

const DECODING_DELAY = 100; // milliseconds, so that the map appears first

frame.addEventListener("draw", drawScene);
connectControls();
connectJunctions();
forget();
fitOpening();
if (!(await connectAddress())) document.querySelector("#asked button")?.click();
if (side().routes) setTimeout(routesOf, DECODING_DELAY, side());

// What the tests read and drive.
const state = { ids, view, drawn, scene, question, zones };
globalThis.report = { ...state, pixel, stretches, move, redraw, askLink, drawnSpots, captions };
