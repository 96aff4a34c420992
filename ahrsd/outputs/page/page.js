// Keeps the connection to the daemon, and decides whether what it holds is fresh enough to show.

import { extendHistory } from "./history.js";
import { drawScales, moveInstruments, showReadings } from "./instruments.js";
import { setUpMotion, showMotion } from "./motion.js";
import { showPill, showSky, showStatus } from "./status.js";

const STALE_MS = 900; // checked every 100 ms, so the flag is up within the second
const RETRY_MS = 1000;
const SILENCE_MS = 3000;
const CLOCK_DRIFT_MS = 0.04; // allowed for at each message

let events = null;
let openedAt = 0;
let attitude = null;
let attitudeTime = -Infinity;
let state = "starting";

function connect() {
  events?.close();
  events = new EventSource("events");
  events.onerror = () => events.close(); // `refresh` retries, also where the browser would give up
  openedAt = performance.now();
  // A message's age counts from when it would have come at best, so that a backlog is never shown as live.
  let quickest = Infinity;
  events.addEventListener("attitude", ({ data }) => {
    attitude = JSON.parse(data);
    quickest = Math.min(quickest + CLOCK_DRIFT_MS, performance.now() - attitude.t * 1000);
    attitudeTime = attitude.t * 1000 + quickest;
  });
  events.addEventListener("status", ({ data }) => {
    const status = JSON.parse(data);
    state = status.state;
    showStatus(status);
  });
}

const fresh = () => (performance.now() - attitudeTime < STALE_MS ? attitude : null);

function refresh() {
  const current = fresh();
  showReadings(current);
  showMotion(current);
  document.body.classList.toggle("stale", !current);
  if (current) {
    const overall = !current.tilt_valid ? "invalid" : current.heading_valid && state !== "invalid" ? state : "degraded";
    showPill("state", overall, overall);
  } else {
    showPill("state", "no data", "failed");
    showPill("fix", "no data", "idle");
  }
  const patience = events.readyState === EventSource.CLOSED ? RETRY_MS : SILENCE_MS;
  if (performance.now() - Math.max(openedAt, attitudeTime) > patience) connect();
}

function animate(previous) {
  requestAnimationFrame((now) => {
    const current = fresh();
    if (!current?.tilt_valid || !current.heading_valid) showReadings(current); // a flag does not wait for the timer
    moveInstruments(current, Math.max(0, now - previous));
    animate(now);
  });
}

drawScales();
setUpMotion();
showSky({});
connect();
animate(performance.now());
setInterval(refresh, 100);
setInterval(() => extendHistory(fresh(), performance.now()), 250);
