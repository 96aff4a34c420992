// Ground speed, altitude, vertical speed and the g-meter.

import { byId, draw, write } from "./drawing.js";

// For each: its unit, that unit in SI, and the step to which it is rounded.
const METRIC = { speed: ["m/s", 1, 0.1], altitude: ["m", 1, 1], climb: ["m/s", 1, 0.1] };
const AVIATION = { speed: ["knots", 1852 / 3600, 1], altitude: ["ft", 0.3048, 10], climb: ["ft/min", 0.3048 / 60, 10] };
const [LEAST_LOAD, MOST_LOAD, UNITS_PER_G] = [-1, 4, 48];

let units = location.hash === "#aviation" ? AVIATION : METRIC; // in the address, so that a bookmark keeps it
let extremes = [];

const along = (load) => (Math.max(LEAST_LOAD, Math.min(MOST_LOAD, load)) - LEAST_LOAD) * UNITS_PER_G;

export function setUpMotion() {
  for (let load = LEAST_LOAD; load <= MOST_LOAD; load++) {
    draw(byId("g-scale"), "path", { class: "scale", d: `M${along(load)} 0v6` });
    draw(byId("g-scale"), "text", { x: along(load), y: 16 }, `${load}`.replace("-", "−"));
  }
  byId("units").onclick = () => {
    units = units === METRIC ? AVIATION : METRIC;
    history.replaceState(null, "", units === METRIC ? location.pathname : "#aviation");
  };
}

/** `attitude` is null when there is no fresh one. */
export function showMotion(attitude) {
  const { velocity, position, pressure_altitude: pressure, vertical_speed: climb, load_factor: load } = attitude ?? {};
  write("units", units === METRIC ? "kt, ft" : "m/s, m");
  show("speed", velocity && Math.hypot(velocity[0], velocity[1]));
  show("altitude", pressure ?? position?.[2]);
  write("altitude-label", known(pressure) ? "Pressure alt" : position ? "GNSS height" : "Altitude");
  show("climb", climb ?? (velocity && -velocity[2]), "+");
  showLoad(load);
}

const known = (value) => value !== null && value !== undefined;

function show(id, value, plus = "") {
  const [unit, size, step] = units[id];
  write(id, known(value) ? rounded(value / size, step, plus) : "–");
  write(`${id}-unit`, unit);
}

function rounded(value, step, plus = "") {
  const steps = Math.round(value / step);
  return `${steps < 0 ? "−" : steps > 0 ? plus : ""}${Math.abs(steps * step).toFixed(step < 1 ? 1 : 0)}`;
}

function showLoad(load) {
  byId("g-meter").classList.toggle("unknown", !known(load));
  write("load", known(load) ? `${rounded(load, 0.1)} g` : "–");
  if (!known(load)) return;
  extremes = [Math.min(load, ...extremes), Math.max(load, ...extremes)];
  byId("g-needle").setAttribute("transform", `translate(${along(load)})`);
  byId("g-range").setAttribute("x", along(extremes[0]));
  byId("g-range").setAttribute("width", along(extremes[1]) - along(extremes[0]));
}
