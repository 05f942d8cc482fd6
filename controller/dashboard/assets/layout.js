// Where sites and their labels go. Points are [x, y], with y growing downwards.

const RADIANS = Math.PI / 180;

export function hasCoordinates(site) {
  return site.lat != null && site.lon != null;
}

/** Mercator's projection, in units of one degree of longitude. */
export function project(lon, lat) {
  const bounded = Math.max(-85, Math.min(85, lat));
  return [lon, -Math.asinh(Math.tan(bounded * RADIANS)) / RADIANS];
}

/** The same meridian as `lon`, within half a turn of `near`. */
export function unwrap(lon, near) {
  return lon - 360 * Math.round((lon - near) / 360);
}

/** A point for each site: from its coordinates or, without them, from its links. */
export function arrange(sites, links, middle) {
  const index = new Map(sites.map((site, at) => [site.name, at]));
  const neighbours = sites.map(() => new Set());
  for (const link of links) {
    neighbours[index.get(link.from)].add(index.get(link.to));
    neighbours[index.get(link.to)].add(index.get(link.from));
  }
  const known = sites.map((site) =>
    hasCoordinates(site) ? project(unwrap(site.lon, middle), site.lat) : null,
  );
  if (known.every(Boolean)) return known;
  const hops = neighbours.map((_, site) => hopsFrom(site, neighbours));
  const start = known.some(Boolean) ? amongNeighbours(known, neighbours) : unfolded(hops);
  return followHops(jostled(start), known, hops, usualLength(known, neighbours));
}

function centre(points) {
  return [0, 1].map(
    (axis) => points.reduce((total, point) => total + point[axis], 0) / points.length,
  );
}

/** Copies that differ a little, since two points in one place have no way to part. */
function jostled(points) {
  return points.map(([x, y], at) => [x + Math.cos(at * 2.4) / 100, y + Math.sin(at * 2.4) / 100]);
}

/** The median length of the links between sites that have coordinates. */
function usualLength(known, neighbours) {
  const lengths = neighbours
    .flatMap((others, at) => [...others].map((other) => [known[at], known[other]]))
    .filter(([a, b]) => a && b)
    .map(([a, b]) => Math.hypot(a[0] - b[0], a[1] - b[1]))
    .sort((a, b) => a - b);
  return lengths[lengths.length >> 1] || 1;
}

function amongNeighbours(known, neighbours) {
  const start = centre(known.filter(Boolean));
  const points = known.map((point) => point ?? start);
  for (let round = 0; round < 50; round++) {
    neighbours.forEach((others, at) => {
      if (!known[at] && others.size) points[at] = centre([...others].map((other) => points[other]));
    });
  }
  return points;
}

/** Hops from one site to each. Sites out of reach count as just beyond the farthest. */
function hopsFrom(start, neighbours) {
  const hops = new Map([[start, 0]]);
  for (const [site, count] of hops) {
    for (const next of neighbours[site]) if (!hops.has(next)) hops.set(next, count + 1);
  }
  const beyond = Math.max(...hops.values()) + 1;
  return neighbours.map((_, site) => hops.get(site) ?? beyond);
}

/** A start with few crossings and its long side across, from the hops to three far-apart sites. */
function unfolded(hops) {
  const farthest = (distances) => distances.indexOf(Math.max(...distances));
  const left = hops[farthest(hops[0])];
  const right = hops[farthest(left)];
  const top = hops[farthest(left.map((count, site) => Math.min(count, right[site])))];
  return left.map((count, site) => [(count - right[site]) / 2, top[site]]);
}

/** Moves each pair in turn towards `length` a hop apart, by less each round. Known points stay. */
function followHops(points, known, hops, length) {
  for (let pull = 1; pull > 0.02; pull *= 0.9) {
    eachPair(points, (a, b, i, j) => {
      setApart(
        known[i]?.slice() ?? a,
        known[j]?.slice() ?? b,
        hops[i][j] * length,
        pull / hops[i][j] ** 2,
      );
    });
  }
  return points.map((point, at) => known[at] ?? point);
}

function eachPair(points, visit) {
  for (let i = 0; i < points.length; i++)
    for (let j = 0; j < i; j++) visit(points[i], points[j], i, j);
}

/** Moves two points a `share` of the way to being `distance` apart. */
function setApart(a, b, distance, share) {
  const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
  const move = (share * (distance / (Math.hypot(dx, dy) || 1) - 1)) / 2;
  a[0] += dx * move;
  a[1] += dy * move;
  b[0] -= dx * move;
  b[1] -= dy * move;
}

/** The points, moved just enough that markers `gap` wide don't hide each other. */
export function separate(points, gap) {
  const moved = jostled(points);
  for (let round = 0; round < 8; round++) {
    eachPair(moved, (a, b) => {
      if ((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 < gap ** 2) setApart(a, b, gap, 1);
    });
  }
  return moved;
}

function overlap(a, b) {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

/**
 * A box for each label, in the order given, or null where it would cover a marker or an earlier
 * label. Of the free places round its site, a label takes the one farthest from the site's links.
 */
export function placeLabels(labels, radius, view) {
  const taken = labels.map(({ point: [x, y] }) => ({
    x: x - radius,
    y: y - radius,
    width: 2 * radius,
    height: 2 * radius,
  }));
  const inView = (box) =>
    box.x >= 0 &&
    box.y >= 0 &&
    box.x + box.width <= view.width &&
    box.y + box.height <= view.height;
  return labels.map(({ point: [x, y], width, height, bearings }) => {
    const places = [
      [1, 0],
      [-1, 0],
      [0, -1],
      [0, 1],
      [1, -1],
      [1, 1],
      [-1, -1],
      [-1, 1],
    ].map(([dx, dy]) => ({
      x: x + dx * (radius + 3) + ((dx - 1) * width) / 2,
      y: y + dy * (dx ? radius / 2 : radius + 2) + ((dy - 1) * height) / 2,
      width,
      height,
      crowding: Math.max(0.3, ...bearings.map((bearing) => Math.cos(bearing - Math.atan2(dy, dx)))),
    }));
    places.sort((a, b) => a.crowding - b.crowding);
    const free = places.find((box) => inView(box) && !taken.some((other) => overlap(box, other)));
    if (free) taken.push(free);
    return free ?? null;
  });
}
