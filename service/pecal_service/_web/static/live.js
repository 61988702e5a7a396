// Keeps a page up to date, and says so when it cannot.
import { morph } from "./morph.js";

const TIMEOUT_MS = 15_000;
const REST_PER_WORK = 10;
const LONGEST_REST_MS = 15_000;
// Some of a page depends on the clock and on the server's options, which its tag does not cover.
const WHOLE_AGAIN_MS = 300_000;
// A running scan ages, and may stall, precisely while nothing is written.
const WHOLE_AGAIN_WHILE_RUNNING_MS = 20_000;

const pulse = document.getElementById("pulse");
const outage = document.getElementById("outage");
let tag = document.body.dataset.tag;
let heardAt = new Date();
let drawnAt = heardAt;
let turn = Promise.resolve();

const isStale = () => document.body.classList.contains("stale");

function report(problem, ...advice) {
  pulse.hidden = false;
  pulse.textContent = problem ? "Not live" : "Live";
  document.body.classList.toggle("stale", Boolean(problem));
  outage.hidden = !problem;
  if (!problem) return;
  const since = heardAt.toISOString().slice(0, 19).replace("T", " ");
  const notice = document.createElement("p");
  notice.append(`${problem} This page shows the state of ${since} UTC. `, ...advice);
  // A screen reader would announce each replacement.
  if (!notice.isEqualNode(outage.firstChild)) outage.replaceChildren(notice);
}

function signInLink() {
  const link = document.createElement("a");
  link.href = `/sign-in?${new URLSearchParams({ next: location.pathname + location.search })}`;
  link.textContent = "Sign in again";
  return link;
}

async function ask() {
  const lasts = document.querySelector(".age") ? WHOLE_AGAIN_WHILE_RUNNING_MS : WHOLE_AGAIN_MS;
  const current = !isStale() && new Date() - drawnAt < lasts;
  const reply = await fetch(location.href, {
    headers: current ? { "If-None-Match": tag } : {},
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (reply.type === "opaqueredirect") return report("You are not signed in.", signInLink());
  if (reply.ok) {
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    for (const id of ["page", "sections"]) morph(document.getElementById(id), fresh.getElementById(id));
    document.title = fresh.title;
    tag = fresh.body.dataset.tag;
    drawnAt = new Date();
  } else if (reply.status !== 304) {
    return report(`The server answers with error ${reply.status}.`, "Trying again…");
  }
  heardAt = new Date();
  report(null);
}

// One request at a time, so that an older reply never overwrites a newer one.
export function refresh() {
  turn = turn.then(ask).catch(() => report("The connection to the server is lost.", "Trying again…"));
  return turn;
}

// A page that is slow to draw asks less often, so that wall screens never crowd out the stations.
function pollLater(lastTookMs = 0) {
  const rest = Math.min(REST_PER_WORK * lastTookMs, LONGEST_REST_MS);
  setTimeout(async () => {
    const began = performance.now();
    if (!document.hidden) await refresh();
    pollLater(performance.now() - began);
  }, Math.max(1000 * document.body.dataset.pollSeconds, rest));
}

// From the age that the server gave, so that a wrong clock in this computer does not matter.
function countSeconds() {
  if (isStale()) return;
  const passed = Math.floor((new Date() - drawnAt) / 1000);
  for (const age of document.querySelectorAll("[data-seconds]")) {
    age.textContent = Number(age.dataset.seconds) + passed;
  }
}

if (tag) {
  setInterval(countSeconds, 1000);
  report(null);
  pollLater();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
