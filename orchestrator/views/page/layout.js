// Where to draw each agent. It is worked out in the browser, so that it costs the run nothing.

/** An [x, y] within [-1, 1] for each agent. Added attackers have no place in the graph, and surround it. */
function layOut(run) {
  const agents = run.names.map((_, agent) => agent);
  const given = (agent) => [run.positions[2 * agent], -run.positions[2 * agent + 1]];
  const isOutside = (agent) =>
    run.positions ? Number.isNaN(given(agent)[0]) : run.attackers_added && run.malicious[agent];
  const [inside, outside] = [agents.filter((agent) => !isOutside(agent)), agents.filter(isOutside)];
  const points = [];
  const inner = fit(run.positions ? inside.map(given) : spreadByHops(hopsAmong(inside, run)), outside.length > 0);
  inside.forEach((agent, at) => (points[agent] = inner[at]));
  surround(outside, points, run);
  return points;
}

/** The same for agents that move, in a fixed view of their area. Frames measure from its lower left corner. */
function placeInArea(run, frame) {
  const [corner, opposite] = run.area;
  const sides = [0, 1].map((axis) => opposite[axis] - corner[axis]);
  const along = (agent, axis) => frame?.positions[2 * agent + axis] ?? run.positions[2 * agent + axis] - corner[axis];
  const scaled = (agent, axis) => (2 * along(agent, axis) - sides[axis]) / (Math.max(...sides) || 1);
  return run.names.map((_, agent) => [scaled(agent, 0), -scaled(agent, 1)]);
}

/** The number of hops between every two members. Members that no path joins are one hop beyond the farthest. */
function hopsAmong(members, run) {
  const place = new Map(members.map((agent, at) => [agent, at]));
  const adjacent = members.map(() => []);
  run.observer.forEach((observer, link) => {
    const [one, other] = [place.get(observer), place.get(run.neighbor[link])];
    if (one === undefined || other === undefined) return;
    adjacent[one].push(other);
    adjacent[other].push(one);
  });
  return members.map((_, source) => {
    const hops = new Int16Array(members.length).fill(-1);
    const queue = [source];
    hops[source] = 0;
    for (const near of queue) {
      for (const far of adjacent[near]) {
        if (hops[far] >= 0) continue;
        hops[far] = hops[near] + 1;
        queue.push(far);
      }
    }
    const beyond = hops[queue.at(-1)] + 1;
    return hops.map((hop) => (hop < 0 ? beyond : hop));
  });
}

/** Stress majorization: move each point to where its distances best match its hops. */
function spreadByHops(hops) {
  const size = hops.length;
  const farthest = (gap) => hops.reduce((best, _, at) => (gap(at) > gap(best) ? at : best), 0);
  // Start from the distances to far-flung members, which keeps grids from folding, and part the ties.
  const west = hops[farthest((at) => hops[0][at])];
  const east = hops[farthest((at) => west[at])];
  const north = hops[farthest((at) => Math.min(west[at], east[at]) + (west[at] + east[at]) / size)];
  const x = Float64Array.from(hops, (_, at) => (west[at] - east[at]) / 2 + Math.cos(at) / 3);
  const y = Float64Array.from(hops, (_, at) => north[at] + Math.sin(at) / 3);
  for (let sweep = Math.min(200, 6e7 / size ** 2); size > 1 && sweep > 0; sweep--) {
    hops.forEach((wanted, one) => {
      let sumX = 0, sumY = 0, weights = 0;
      for (let other = 0; other < size; other++) {
        if (other === one) continue;
        const dx = x[one] - x[other], dy = y[one] - y[other];
        const weight = 1 / (wanted[other] * wanted[other]);
        const stretch = wanted[other] / (Math.sqrt(dx * dx + dy * dy) || 1);
        sumX += weight * (x[other] + stretch * dx);
        sumY += weight * (y[other] + stretch * dy);
        weights += weight;
      }
      x[one] = sumX / weights;
      y[one] = sumY / weights;
    });
  }
  return hops.map((_, at) => [x[at], y[at]]);
}

function fit(points, leaveRing) {
  const middle = [0, 1].map((axis) => {
    const along = points.map((point) => point[axis]);
    return (Math.min(...along) + Math.max(...along)) / 2;
  });
  const centered = points.map(([x, y]) => [x - middle[0], y - middle[1]]);
  const reach = centered.map(([x, y]) => (leaveRing ? Math.hypot(x, y) / 0.76 : Math.max(Math.abs(x), Math.abs(y))));
  const scale = Math.max(...reach) || 1;
  return centered.map(([x, y]) => [x / scale, y / scale]);
}

/** Space `outside` evenly around the rim, each toward its neighbors, in several rows if they are many. */
function surround(outside, points, run) {
  const pull = new Map(outside.map((agent) => [agent, [0, 0]]));
  run.neighbor.forEach((neighbor, link) => {
    const [sum, point] = [pull.get(neighbor), points[run.observer[link]]];
    if (sum && point) pull.set(neighbor, [sum[0] + point[0], sum[1] + point[1]]);
  });
  const bearing = (agent) => Math.atan2(pull.get(agent)[1], pull.get(agent)[0]);
  const rows = Math.ceil(outside.length / 200);
  outside.sort((one, other) => bearing(one) - bearing(other));
  outside.forEach((agent, at) => {
    const angle = Math.PI * ((2 * at + 1) / outside.length - 1);
    const radius = 1 - (at % rows) * Math.min(0.04, 0.2 / rows);
    points[agent] = [radius * Math.cos(angle), radius * Math.sin(angle)];
  });
}
