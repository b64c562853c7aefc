// The alarms that are not normal, and the journal.

import { ask, field, report, sendCommand } from "../dialog.js";
import { badge, card, h, heading, list, live, more, select } from "../dom.js";
import { inWords, when, whole, withUnit, zoneName } from "../format.js";
import { changed, displayOf, isLive, polled, state } from "../live.js";

const ALARMS_A_PAGE = 20;
const EVENTS_A_PAGE = 25;

const STATES = /** @type {const} */ ({
  active: ["bad", "alarms", "active"],
  acked: ["warn", "good", "acknowledged"],
  cleared: ["plain", "stale", "cleared"],
  shelved: ["plain", "lock", "shelved"],
});

/** @param {Alarm} alarm */
const needsAck = (alarm) => alarm.state === "active" || alarm.state === "cleared";

/** How many alarms wait to be acknowledged. */
export const waiting = () => state.alarms.filter(needsAck).length;

/** @param {Alarm} alarm */
function askToShelve({ alarm, point }) {
  const length = select("For", [
    ["1h", "1 hour"],
    ["8h", "8 hours"],
    ["1d", "1 day"],
    ["7d", "1 week"],
    ["30d", "30 days"],
  ]);
  const about = h(
    "p",
    "muted",
    `On ${point}. It is silent for this long, and then comes back if its cause is still there.`,
  );
  ask(`Shelve ${alarm}`, [about, field("For", length)], "Shelve", () =>
    sendCommand("POST", ["alarms", alarm, "shelve"], { point, for: length.value }),
  );
}

/** @param {Alarm} open */
function alarmRow(open) {
  const { alarm, point } = open;
  /** @param {string} word @param {() => unknown} onclick */
  const button = (word, onclick) =>
    h("button", { id: `${word}:${alarm}:${point}`, "aria-label": `${word} ${alarm} on ${point}`, onclick }, word);
  const acknowledge = () =>
    report(sendCommand("POST", ["alarms", alarm, "ack"], { point }), `${alarm} is acknowledged.`);
  const unshelve = () =>
    report(sendCommand("POST", ["alarms", alarm, "shelve"], { point, for: "0s" }), `${alarm} is off the shelf.`);
  const notes = [
    typeof open.value === "string" ? `${point} at ${withUnit(open.value, displayOf(point))}` : point,
    when(open.time, "dayAndMinute"),
    open.until && `until ${when(open.until, "dayAndMinute")}`,
    open.chattering && "chattering",
  ];
  const [tone, shape, word] = STATES[open.state];
  return h(
    "li",
    `alarm ${open.state}`,
    h(
      "div",
      "name",
      h("div", "", h("strong", "", alarm), h("span", `priority ${open.priority}`, open.priority)),
      open.message && h("span", "", open.message),
      h("small", "muted", notes.filter(Boolean).join(" · ")),
    ),
    badge(tone, shape, word),
    h(
      "div",
      "tools",
      needsAck(open) && button("Acknowledge", acknowledge),
      open.state === "shelved" ? button("Unshelve", unshelve) : button("Shelve", () => askToShelve(open)),
    ),
  );
}

/** @param {() => Alarm[]} read @param {string} none */
export const alarmList = (read, none) =>
  list(h("ul", "rows"), read, alarmRow, () => (isLive() ? none : "The alarms are not known."));

function journal() {
  /** For each page that has been turned, the id that it lies before. @type {number[]} */
  const turned = [];
  let page = { events: /** @type {JournalEvent[]} */ ([]), note: "Loading…" };
  const row = (/** @type {JournalEvent} */ event) =>
    h(
      "li",
      "event",
      h("time", "muted", when(event.time)),
      h("span", "kind", inWords(event.kind)),
      h(
        "div",
        "",
        event.subject && !event.text.includes(event.subject) && h("strong", "", `${event.subject} `),
        event.text,
        event.who && h("span", "muted", ` (${event.who})`),
      ),
    );
  const rows = list(
    h("ul", { class: "rows", id: "journal" }),
    () => page.events,
    row,
    () => page.note,
  );
  polled(
    rows,
    () => ["journal", { limit: `${EVENTS_A_PAGE}`, ...(turned.length && { before: `${turned.at(-1)}` }) }, 2000],
    (events, failure) => {
      page = { events: events ?? [], note: failure ?? "There are no older events." };
    },
  );
  /** @param {string} word @param {() => unknown} turn @param {() => boolean} can */
  const button = (word, turn, can) => {
    const onclick = () => {
      turn();
      changed();
    };
    return live(h("button", { onclick }, word), (element) => element.toggleAttribute("disabled", !can()));
  };
  const older = button(
    "Older",
    () => turned.push(page.events[page.events.length - 1].id),
    () => page.events.length === EVENTS_A_PAGE,
  );
  return card(
    "Journal",
    [
      button(
        "Newer",
        () => turned.pop(),
        () => turned.length > 0,
      ),
      older,
    ],
    rows,
  );
}

export function alarms() {
  const askForAll = () => {
    const about = h("p", "muted", `${whole(waiting())} are waiting. The journal records who has acknowledged them.`);
    ask("Acknowledge every alarm", [about], "Acknowledge", () => sendCommand("POST", ["alarms", "*", "ack"]));
  };
  const all = live(h("button", { onclick: askForAll }, "Acknowledge all"), (element) =>
    element.toggleAttribute("disabled", !waiting()),
  );
  let most = ALARMS_A_PAGE;
  const showMore = () => {
    most += 4 * ALARMS_A_PAGE;
    changed();
  };
  return [
    heading("Alarms", `Times are in ${zoneName()}`),
    card(
      "Open and shelved",
      [all],
      alarmList(() => state.alarms.slice(0, most), "Every alarm is normal."),
      more(() => state.alarms.length - most, showMore),
    ),
    journal(),
  ];
}
