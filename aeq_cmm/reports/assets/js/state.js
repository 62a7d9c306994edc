// All that changes and that modules share. The reader's choices stay in the page's own lists, which `choices.js` reads.

// Where the map looks. A point p is at the pixel p × scale + (x, y). Only `view.js` changes it.
export const view = { scale: 1, x: 0, y: 0 };

// The view in which the map was last drawn. Only `view.js` changes it.
export const drawn = { ...view };

export function emptyScene() {
  return {
    bands: [],
    byLink: new Map(), // each link's band
    signed: false, // whether the bands' values are changes
    links: [], // those that are highlighted
    picked: [], // the chosen zones
    discs: [], // each is { zone, radius, colour }
    spots: null, // the measure's circles
    spot: null, // the chosen one of them
    routes: null, // those between the chosen zones
    legend: [],
  };
}

// What is on the map. Only `picture.js` changes it.
export const scene = emptyScene();

// What the reader last asked. The modules that answer change it.
export const question = {
  asked: {}, // as `address.js` describes it
  title: "", // of its answer
  again: null, // answers it afresh, after a choice has changed
  answer: null, // what was found among the routes
};
