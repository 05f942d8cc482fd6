// What each part of the dashboard shows for a status.

import { bar, html, muted, table } from "./dom.js";
import {
  formatClock,
  formatCount,
  formatDuration,
  formatRate,
  formatShare,
  formatSize,
  formatUtility,
  sum,
} from "./format.js";

function loadOf(link) {
  return link.backup_bps / Math.max(1, link.capacity_bps - link.other_bps, link.backup_bps);
}

function isSilent(site) {
  return !site.gone && !(site.switch_up && site.agent_up);
}

/** Links that are down although both their sites are there. */
function brokenLinks({ sites, links }) {
  const gone = new Set(sites.filter((site) => site.gone).map((site) => site.name));
  return links.filter((link) => !link.up && !gone.has(link.from) && !gone.has(link.to));
}

export function scene({ sites, links, area }) {
  const use = (link) =>
    `${formatRate(link.backup_bps)} of ${formatRate(link.capacity_bps)}, other traffic ${formatRate(link.other_bps)}`;
  return {
    area,
    sites: sites.map((site) => ({
      ...site,
      silent: isSilent(site),
      detail: site.gone ? "gone" : site.role,
    })),
    links: links.map((link) => ({
      ...link,
      load: loadOf(link),
      down: !link.up,
      detail: link.up ? use(link) : "down",
    })),
  };
}

export function troubles(status) {
  const lacking = (part) =>
    status.sites.filter((site) => !site.gone && !site[part]).map((site) => site.name);
  const pairs = new Set(brokenLinks(status).map((link) => [link.from, link.to].sort().join(" – ")));
  const lines = [
    ["Switch not connected", lacking("switch_up")],
    ["Agent not answering", lacking("agent_up")],
    ["Link down", [...pairs]],
  ]
    .filter(([, names]) => names.length)
    .map(([what, names]) => {
      const more = names.length > 8 ? ` and ${names.length - 8} more` : "";
      return html("div", {}, html("b", {}, `${what}: `), names.slice(0, 8).join(", "), more);
    });
  return lines.length > 0 && html("div", { class: "notice" }, lines);
}

function figure(name, value, detail) {
  return html(
    "div",
    { class: "card figure" },
    html("span", {}, name),
    html("strong", {}, value),
    html("span", {}, detail),
  );
}

function calmFigures({ sites, links, interval_seconds: interval }) {
  const working = (all, test) => `${all.filter(test).length} of ${all.length}`;
  return [
    figure(
      "Sites ready",
      working(sites, (site) => !isSilent(site)),
      "switch and agent answer",
    ),
    figure(
      "Links up",
      working(links, (link) => link.up),
      "counting each direction",
    ),
    figure("Free storage", formatSize(sum(sites, (site) => site.free_bytes)), "at all sites"),
    figure("Interval", formatDuration(interval), "between plans"),
  ];
}

export function figures(status) {
  if (status.state === "idle") return calmFigures(status);
  const total = (name) => sum(status.origins, (origin) => origin[name]);
  const [saved, planned, size] = [total("saved_bytes"), total("planned_bytes"), total("size")];
  const window = `of ${formatDuration(status.window_seconds)}`;
  const running = status.state === "running";
  return [
    running
      ? figure("Time left", formatClock(status.window_seconds - status.elapsed_seconds), window)
      : figure("Ran for", formatClock(status.elapsed_seconds), window),
    figure(
      "Saved",
      formatSize(saved),
      `${formatShare(saved, planned)} of ${formatSize(planned)} planned`,
    ),
    figure(
      "Utility",
      formatUtility(status.utility),
      `of ${formatUtility(status.planned_utility)} planned`,
    ),
    figure(
      running ? "Will not fit" : "Not saved",
      formatSize(Math.max(0, size - (running ? planned : saved))),
      `of ${formatSize(size)} in danger`,
    ),
  ];
}

function datasetRow(dataset) {
  const note = dataset.complete
    ? html("span", { class: "good" }, " ✓\u00a0complete")
    : dataset.whole && muted(" all\u00a0or\u00a0nothing");
  return [
    [dataset.name, note],
    bar(dataset.saved_bytes, dataset.size, dataset.planned_bytes),
    formatSize(dataset.saved_bytes),
    dataset.planned_bytes ? formatSize(dataset.planned_bytes) : "none",
  ];
}

function originPanel(origin, status) {
  const left = origin.deadline_seconds - status.elapsed_seconds;
  const gone = left <= 0 || status.sites.some((site) => site.name === origin.site && site.gone);
  const time = status.state === "running" && (gone ? "gone" : `${formatClock(left)} left`);
  const files = formatCount(origin.saved_files, "file");
  const buffered =
    origin.buffered_bytes > 0 ? ` · ${formatSize(origin.buffered_bytes)} buffered, not safe` : "";
  return html(
    "article",
    { class: "origin" },
    html("div", { class: "spread" }, html("h3", {}, origin.site), time && html("b", {}, time)),
    bar(origin.saved_bytes, origin.size, origin.planned_bytes),
    html(
      "div",
      { class: "spread" },
      html(
        "span",
        {},
        html("i", { class: "swatch done" }),
        html("b", {}, formatSize(origin.saved_bytes)),
        " saved",
      ),
      html(
        "span",
        {},
        html("i", { class: "swatch planned" }),
        `${formatSize(origin.planned_bytes)} planned`,
      ),
    ),
    muted(`${formatSize(origin.size)} in all · ${files} saved${buffered}`),
    origin.datasets.length > 1 || origin.datasets[0]?.whole
      ? table(["Dataset", "", "Saved", "Planned"], origin.datasets.map(datasetRow), 2)
      : null,
  );
}

export function origins(status) {
  if (!status.origins.length) return muted("None. No evacuation has been triggered.");
  return status.origins.map((origin) => originPanel(origin, status));
}

export function storage({ sites }) {
  const rows = sites
    .filter((site) => site.role !== "endangered" && site.used_bytes + site.free_bytes > 0)
    .map((site) => [
      [
        site.name,
        (site.gone || site.role === "insecure") && muted(site.gone ? " gone" : " insecure"),
      ],
      bar(site.used_bytes, site.used_bytes + site.free_bytes),
      formatSize(site.used_bytes),
      site.free_bytes ? formatSize(site.free_bytes) : html("b", {}, "full"),
    ]);
  return rows.length
    ? table(["Site", "", "Used", "Free"], rows, 2)
    : muted("No site has room for data.");
}

export function links(status) {
  const rows = status.links
    .filter((link) => link.backup_bps > 0)
    .sort((a, b) => b.backup_bps - a.backup_bps)
    .map((link) => [
      `${link.from} → ${link.to}`,
      bar(loadOf(link), 1),
      formatShare(loadOf(link), 1),
      formatRate(link.backup_bps),
    ]);
  return rows.length
    ? table(["Link", "", "Load", "Rate"], rows, 2)
    : muted("Nothing is being sent.");
}

export function events(status) {
  if (!status.events.length) return muted("Nothing has happened yet.");
  const prefixes = { warning: "Warning: ", error: "Error: " };
  const row = ({ seconds, level, text }) =>
    html(
      "tr",
      { class: level },
      html("td", {}, formatClock(seconds)),
      html("td", {}, html("b", {}, prefixes[level]), text),
    );
  return html("table", { class: "events" }, html("tbody", {}, status.events.map(row).reverse()));
}
