// The horizon, the ball and the compass, with their numbers and flags.

import { byId, draw, polar, wrapped, write } from "./drawing.js";

const UNITS_PER_DEGREE = 5;
const SMOOTHING_MS = 45;
const BALL_SMOOTHING_MS = 250; // the damping of a real one
const BALL_UNITS_PER_DEGREE = 5.5; // a ball's width is 4°
const BALL_LIMIT = 12;
const TREND_SECONDS = 6;
const SOURCES = { gnss: "GNSS", magnetometer: "magnetometer", motion: "motion", gyro: "gyro only" };

const shown = { roll: null, pitch: null, heading: null };
let ball = null;

export function drawScales() {
  for (let pitch = -90; pitch <= 90; pitch += 2.5) {
    if (pitch === 0) continue;
    const y = -pitch * UNITS_PER_DEGREE;
    const half = pitch % 10 === 0 ? 36 : pitch % 5 === 0 ? 18 : 7;
    draw(byId("ladder"), "path", { class: "scale", d: `M${-half} ${y}H${half}` });
    if (pitch % 10 === 0) for (const x of [-53, 53]) draw(byId("ladder"), "text", { x, y }, Math.abs(pitch));
  }
  draw(byId("bank-scale"), "path", { class: "scale", d: `M${polar(-60, 160)}A160 160 0 0 1 ${polar(60, 160)}` });
  for (const bank of [10, 20, 30, 45, 60].flatMap((each) => [each, -each])) {
    const d = `M${polar(bank, 159)}L${polar(bank, bank % 30 === 0 ? 179 : 170)}`;
    draw(byId("bank-scale"), "path", { class: "scale", d });
  }
  for (let bearing = 0; bearing < 360; bearing += 5) {
    const transform = `rotate(${bearing})`;
    draw(byId("rose"), "path", { class: "scale", d: `M0-174v${bearing % 10 === 0 ? 18 : 9}`, transform });
    if (bearing % 30 !== 0) continue;
    const cardinal = "NESW"[bearing / 90];
    draw(byId("rose"), "text", { class: cardinal ? "cardinal" : "", y: -133, transform }, cardinal ?? bearing / 10);
  }
}

/** `attitude` is null when there is no fresh one. */
export function showReadings(attitude) {
  flag("attitude", attitude, attitude?.tilt_valid, "Attitude invalid");
  flag("compass", attitude, attitude?.heading_valid, "Heading invalid");
  const heading = attitude?.heading ?? null;
  write("roll", signed(attitude?.roll));
  write("pitch", signed(attitude?.pitch));
  write("turn", signed(attitude?.turn_rate));
  write("heading", heading === null ? "–" : `${((Math.round(heading * 10) % 3600) / 10).toFixed(1).padStart(5, "0")}°`);
  write("heading-label", heading === null ? "Heading" : attitude.heading_is_true ? "True" : "Magnetic");
  write("heading-source", SOURCES[attitude?.heading_source] ?? "");
  for (const axis of Object.keys(shown)) {
    const sigma = attitude?.sigma[axis] ?? null;
    write(`${axis}-sigma`, sigma === null ? "" : `± ${sigma.toFixed(sigma < 10 ? 2 : 0)}°`);
  }
}

/** Eases towards the newest attitude by the short way round, and jumps to the first after a flag. */
export function moveInstruments(attitude, elapsedMs) {
  const share = 1 - Math.exp(-elapsedMs / SMOOTHING_MS);
  for (const [axis, angle] of Object.entries(shown)) {
    const target = attitude?.[axis] ?? null;
    shown[axis] = target === null || angle === null ? target : wrapped(angle + share * wrapped(target - angle));
  }
  if (shown.roll !== null) {
    byId("bank").setAttribute("transform", `rotate(${-shown.roll})`);
    for (const id of ["world", "ladder"]) {
      byId(id).setAttribute("transform", `translate(0 ${shown.pitch * UNITS_PER_DEGREE})`);
    }
  }
  moveBall(attitude?.slip ?? null, elapsedMs);
  if (shown.heading !== null) {
    byId("rose").setAttribute("transform", `rotate(${-shown.heading})`);
    const ahead = Math.max(-90, Math.min(90, (attitude.turn_rate ?? 0) * TREND_SECONDS));
    byId("trend").setAttribute("d", `M0-183A183 183 0 0 ${ahead > 0 ? 1 : 0} ${polar(ahead, 183)}`);
  }
}

function moveBall(slip, elapsedMs) {
  const target = slip === null ? null : Math.max(-BALL_LIMIT, Math.min(BALL_LIMIT, slip));
  ball = target === null || ball === null ? target : target + (ball - target) * Math.exp(-elapsedMs / BALL_SMOOTHING_MS);
  byId("inclinometer").classList.toggle("unknown", ball === null);
  byId("ball").setAttribute("cx", (ball ?? 0) * BALL_UNITS_PER_DEGREE);
}

function flag(id, attitude, valid, words) {
  byId(id).classList.toggle("flagged", !valid);
  write(`${id}-flag`, attitude ? words : "No data");
}

function signed(angle) {
  if (angle === null || angle === undefined) return "–";
  const size = Math.abs(angle).toFixed(1);
  return `${size === "0.0" ? "" : angle < 0 ? "−" : "+"}${size}°`;
}
