// Cards with charts of the history.

import { chart } from "./chart.js";
import { card, choices, empty } from "./dom.js";
import { shown, sized, sum, when, withUnit } from "./format.js";
import { changed, displayOf, now, polled, state } from "./live.js";

/** Each range's interval, their number, and the seconds after which it is asked for again. @typedef {Record<string, [string, number, number]>} Ranges */

/** @type {Ranges} */
const TRENDS = {
  "15 min": ["5s", 180, 2],
  "3 h": ["1m", 180, 20],
  "24 h": ["15m", 96, 60],
  "7 d": ["1h", 168, 300],
  "90 d": ["1d", 90, 600],
};
/** @type {Ranges} */
const BARS = { "15 min": ["15m", 12, 4], Hour: ["1h", 24, 10], Day: ["1d", 31, 60], Month: ["1mo", 12, 300] };
const FEWEST_SLOTS = 12;
const NOTHING_YET = "Nothing has been recorded in this time yet.";

/** Hands each interval its rows. @template {{start: string}} Row @param {Rows<Row>} answer */
function byInterval({ edges, rows }) {
  const starts = edges.map(Date.parse);
  const all = starts.slice(1).map((end, place) => ({ start: starts[place], end, rows: /** @type {Row[]} */ ([]) }));
  for (const row of rows) {
    const start = Date.parse(row.start);
    all.find((interval) => start < interval.end)?.rows.push(row);
  }
  return all;
}

/** @param {{start: number, end: number}} interval */
function named({ start, end }) {
  const hours = (end - start) / 3.6e6;
  if (hours > 12) return when(start, hours > 48 ? "month" : "day");
  return hours < 1 / 60 ? when(start, "second") : `${when(start, "dayAndMinute")}–${when(end, "minute")}`;
}

/**
 * @param {Child} title @param {Child[]} tools @param {Ranges} ranges @param {string} first
 * @param {ReturnType<typeof chart>} drawn @param {string} table @param {() => string} point
 * @param {(answer: any, range: string) => void} take
 */
function historyCard(title, tools, ranges, first, drawn, table, point, take) {
  if (!state.plant?.history) return card(title, [], empty("This plant keeps no history."));
  let range = first;
  const picker = choices("Range", Object.keys(ranges), range, (chosen) => {
    range = chosen;
    changed();
  });
  polled(
    drawn.element,
    () => {
      const [every, last, seconds] = ranges[range];
      return [`history/${table}`, { match: point(), every, last: `${last}` }, seconds * 1000];
    },
    (answer, failure) => (failure ? drawn.show([], "", failure) : take(answer, range)),
  );
  return card(title, [...tools, picker], drawn.element);
}

/** @param {Child} title @param {() => string} point @param {Child[]} tools */
export function trendCard(title, point, ...tools) {
  const drawn = chart("line", "Chart of the values over time");
  const uptime = state.status?.uptime_s ?? 0;
  const first = uptime < 1800 ? "15 min" : uptime < 21600 ? "3 h" : "24 h";
  return historyCard(
    title,
    tools,
    TRENDS,
    first,
    drawn,
    "aggregates",
    point,
    (/** @type {Rows<Aggregate>} */ answer, range) => {
      const display = displayOf(point());
      /** @type {Slot[]} */
      let slots = byInterval(answer).map(({ start, end, rows: [row] }) => {
        const name = named({ start, end });
        if (!row) return { start, end, text: `${name} · no good value` };
        const { mean, min, max, coverage } = row;
        const part = coverage < 1 ? ` · known for ${Math.floor(coverage * 100)} % of the time` : "";
        const [middle, low, high] = [mean, min, max].map((level) => shown(`${level}`, display));
        const text = `${name} · mean ${middle} ${display.unit} · from ${low} to ${high}${part}`;
        const levels = { value: sized(mean, display), min: sized(min, display), max: sized(max, display) };
        return { start, end, text, ...levels, isDoubtful: coverage < 0.95 };
      });
      if (range === "15 min") {
        // A history that has just begun fills the width, and the seconds that aren't written yet are no gap.
        const begun = slots.findIndex((slot) => slot.value !== undefined);
        slots = slots.slice(Math.min(Math.max(0, begun), slots.length - FEWEST_SLOTS));
        while (slots.length > 2 && slots.at(-1)?.value === undefined && (slots.at(-1)?.start ?? 0) > now() - 10_000)
          slots.pop();
      }
      const note = "Mean and range of the good values. A ring is known only in part.";
      drawn.show(slots, display.unit, answer.rows.length ? note : NOTHING_YET);
    },
  );
}

/**
 * What a counter's rows say of an interval, with what is missing from it or in doubt.
 * @param {Consumption[]} rows @param {number} start @param {number} end
 */
export function consumed(rows, start, end) {
  const [from, to] = [Date.parse(rows[0].start), Date.parse(rows[rows.length - 1].end)];
  const style = end - start > 48 * 3.6e6 ? "dayAndMinute" : "minute";
  // The latest reading is up to a period old, which for a battery meter is a quarter of an hour.
  const isCurrent = end > now() && to > now() - 20 * 60_000;
  const caveats = [
    from > start && `since ${when(from, style)}`,
    to < end && !isCurrent && `up to ${when(to, style)}`,
    rows.some((row) => row.estimated) && "estimated",
  ];
  return { total: sum(rows.map((row) => row.consumption)), caveats: caveats.filter((caveat) => caveat !== false) };
}

/** @param {Child} title @param {() => string} point @param {Child[]} tools */
export function consumptionCard(title, point, ...tools) {
  const drawn = chart("bars", "Chart of the consumption");
  const first = state.status?.simulated && state.status.uptime_s < 7200 ? "15 min" : "Hour";
  return historyCard(
    title,
    tools,
    BARS,
    first,
    drawn,
    "consumption",
    point,
    (/** @type {Rows<Consumption>} */ answer) => {
      const [unit, display] = [state.infos.get(point())?.unit ?? "", displayOf(point())];
      const ours = answer.rows.filter((row) => row.unit === unit);
      const slots = byInterval({ ...answer, rows: ours }).map(({ start, end, rows }) => {
        if (!rows.length) return { start, end, text: `${named({ start, end })} · no readings` };
        const { total, caveats } = consumed(rows, start, end);
        if (end > now()) caveats.push("so far");
        const text = [named({ start, end }), withUnit(total, display), ...caveats].join(" · ");
        return { start, end, text, value: sized(total, display), isDoubtful: caveats.length > 0 };
      });
      const total = withUnit(sum(ours.map((row) => row.consumption)), display);
      drawn.show(
        slots,
        display.unit,
        ours.length ? `${total} in these bars. A hollow bar is incomplete or estimated.` : NOTHING_YET,
      );
    },
  );
}
