// Where the points of a field are.

/** @param {Variable} variable @param {number} dimension @param {number} index */
export const coordinate = ({ origin, spacing, axes }, dimension, index) =>
  axes?.[dimension].values?.[index] ?? (origin?.[dimension] ?? 0) + index * (spacing?.[dimension] ?? 1);

/** A point's index on each axis: none for a scalar. @param {Variable} variable @param {number} point */
export const indexesOf = ({ shape = [] }, point) =>
  shape.map((size, dimension) => Math.floor(point / shape.slice(dimension + 1).reduce((a, b) => a * b, 1)) % size);

/** @param {Variable} variable @param {number[]} indexes */
export const pointAt = ({ shape = [] }, indexes) => shape.reduce((point, size, dimension) => point * size + indexes[dimension], 0);

/** @param {Variable} variable @param {number} point */
export const coordinates = (variable, point) =>
  indexesOf(variable, point).map((index, dimension) => coordinate(variable, dimension, index));

/** @param {Variable} variable @param {number} dimension */
export const axisName = ({ axes, shape = [] }, dimension) =>
  axes?.[dimension].name ?? (shape.length < 2 ? "position" : ["x", "y", "level"][shape.length - 1 - dimension]);

/** @param {Variable} variable @param {number} dimension */
export function axisLabel(variable, dimension) {
  const units = variable.axes?.[dimension].units;
  return `${axisName(variable, dimension)}${units ? ` (${units.replaceAll("_", " ")})` : ""}`;
}

/** The indexes from `first` to before `end` cover a span, with a neighbour on each side.
 * @param {Variable} variable @param {number} dimension @param {Span} [span] */
export function indexesWithin(variable, dimension, span) {
  const size = variable.shape?.[dimension] ?? variable.size;
  if (!span) return { first: 0, end: size };
  /** @param {number} index */
  const at = (index) => coordinate(variable, dimension, index);
  const rising = at(size - 1) >= at(0), [near, far] = rising ? [span.min, span.max] : [span.max, span.min];
  let first = 0, last = size - 1;
  while (first < last && (rising ? at(first + 1) <= near : at(first + 1) >= near)) first++;
  while (last > first && (rising ? at(last - 1) >= far : at(last - 1) <= far)) last--;
  return { first, end: last + 1 };
}

/** Coordinates that were stated by name, in the order of the axes. A longitude is turned to where the grid has it.
 * @param {Variable} variable @param {Record<string, number>} place */
export const placeOf = (variable, place) => (variable.shape ?? []).map((size, dimension) => {
  const axis = variable.axes?.[dimension], value = place[axis?.name ?? "ijk"[dimension]];
  const middle = (coordinate(variable, dimension, 0) + coordinate(variable, dimension, size - 1)) / 2;
  return isLongitude(axis) ? value - 360 * Math.round((value - middle) / 360) : value;
});

/** By the units of the CF conventions. @param {{units?: string}} [axis] */
const isLongitude = (axis) => /^degrees?_?e/i.test(axis?.units ?? "");
/** @param {{units?: string}} [axis] */
const isLatitude = (axis) => /^degrees?_?n/i.test(axis?.units ?? "");

/** The axes that go across and up a map, with east to the right; and of a third, the `level`. @param {Variable} variable */
export function planeOf({ axes = [], shape = [] }) {
  const east = axes.findIndex(isLongitude), north = axes.findIndex(isLatitude);
  const [across, up] = east >= 0 && north >= 0 ? [east, north] : [shape.length - 1, shape.length - 2];
  return { across, up, level: shape.length === 3 ? 3 - across - up : undefined };
}
