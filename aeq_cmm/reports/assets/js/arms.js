// Moves apart the arms of a turning diagram that lie so close that their figures would overlap.

// The degrees that an arm needs on the side of its approach, and on that of its exit.
const APPROACH = 30;
const EXIT = 27;
const ROUNDS = 40;

// Returns the movements with the bearings to draw. `hand` is 1 where traffic keeps right, and -1 where it keeps left.
export function spreadOut(movements, hand) {
  const approaches = new Set(movements.map((movement) => movement.from_bearing));
  const exits = new Set(movements.map((movement) => movement.to_bearing));
  const real = [...new Set([...approaches, ...exits])].toSorted((a, b) => a - b);
  // `side` is 1 for anticlockwise, and -1 for clockwise.
  const room = (bearing, side) => (side === hand ? APPROACH * approaches.has(bearing) : EXIT * exits.has(bearing));
  const drawn = [...real];
  for (let round = 0; round < ROUNDS; round++) {
    for (const arm of real.keys()) {
      const next = (arm + 1) % real.length;
      const gap = drawn[next] - drawn[arm] + (next ? 0 : 360);
      const needed = Math.min(room(real[arm], 1) + room(real[next], -1), 360 / real.length);
      const push = Math.max(needed - gap, 0) / 2;
      drawn[arm] -= push;
      drawn[next] += push;
    }
  }
  const moved = (bearing) => drawn[real.indexOf(bearing)];
  return movements.map((movement) => ({
    ...movement,
    from_bearing: moved(movement.from_bearing),
    to_bearing: moved(movement.to_bearing),
  }));
}
