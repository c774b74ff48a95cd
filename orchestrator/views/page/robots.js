// A fleet's robots in words: a row for each, and the links of the chosen one as both ends report them.

const ROBOT_SHAPES = { member: "dot trusted", excluded: "diamond missed", missing: "dot excluded hollow" };

function point(numbers, digits) {
  if (!numbers) return "–";
  const shown = numbers.map((number, axis) => (axis < 3 ? figure(number, digits) : "…"));
  return shown.length > 1 ? `(${shown.join(", ")})` : shown[0];
}

function reading({ value, weight, age }, digits) {
  const remarks = [value && weight !== 1 && `weight ${figure(weight)}`, age !== null && `${Math.round(age)} s old`];
  const remark = remarks.filter(Boolean).join(", ");
  return `${value || !remark ? point(value, digits) : "expired"}${remark && ` (${remark})`}`;
}

/** A text for each quantity. One that is called "value" is the only one, and needs no name. */
function byName(entries, describe) {
  const texts = entries.map((entry) => (entry.name === "value" ? "" : `${entry.name} `) + describe(entry));
  return texts.length ? texts : ["–"];
}

const valuesOf = (robot, digits) => byName(robot.values, ({ value }) => point(value, digits));
const readingsOf = (robot, digits) => byName(robot.readings, (entry) => reading(entry, digits));

/** Text that may be cut short, with all of it in its tooltip. */
const clipped = (text) => Object.assign(isolated(text), { title: text });
const troubleOf = (robot) => [robot.trouble, ...robot.notices].filter(Boolean).join("; ");

class RobotTables {
  constructor(fleet, choose) {
    Object.assign(this, { fleet, choose, picker: byId("agent") });
    this.picker.addEventListener("change", () => choose(this.picker.value || null));
  }

  draw(chosen) {
    const { robots } = this.fleet;
    const names = JSON.stringify(robots.map((robot) => robot.name));
    if (names !== this.names) {
      this.picker.replaceChildren(new Option("none chosen", ""), ...robots.map(({ name }) => new Option(name, name)));
    }
    const robot = robots.find(({ name }) => name === chosen);
    if (names !== this.names || chosen !== this.chosen) this.picker.value = robot?.name ?? "";
    Object.assign(this, { names, chosen });
    const rank = (each) => ["missing", "excluded", "member"].indexOf(each.standing);
    const rows = [...robots].sort((one, other) => rank(one) - rank(other)).map((each) => this.robotRow(each));
    byId("robots").tBodies[0].replaceChildren(...rows);
    this.inspect(robot);
  }

  standing({ standing, state, part }) {
    const place = this.fleet.parts > 1 && part !== null ? `part ${part + 1}` : standing;
    return state === "running" ? place : `${place} (${state})`;
  }

  robotRow(robot) {
    const age = robot.age === null ? "–" : `${Math.round(robot.age)} s`;
    const lines = (texts) => element("div", "lines", ...texts.map(clipped));
    const [value, input] = [valuesOf(robot, 5), readingsOf(robot, 5)].map(lines);
    return this.row(robot, [this.standing(robot), value, input, age, isolated(troubleOf(robot))]);
  }

  inspect(robot) {
    byId("links").hidden = !robot;
    write("trouble", robot ? troubleOf(robot) : "");
    if (!robot) {
      write("about", "");
      write("explanation", "Click a robot to see its links, as both ends report them.");
      return;
    }
    const [value, input] = [valuesOf(robot, 7), readingsOf(robot, 7)].map((texts) => texts.join("; "));
    write("about", `${this.standing(robot)} · value ${value} · input ${input}`);
    const notes = [
      robot.standing === "member" ? "" : "What this robot says does not count.",
      robot.links.length < robot.degree ? `Showing ${count(robot.links.length)} of its ${count(robot.degree)} links.` : "",
    ];
    write("explanation", notes.join(" ").trim());
    const said = (link) =>
      link ? element("span", `state ${linkTone(link)}`, isolated(link.state), isolated(link.reason ?? "", "muted")) : "–";
    const rows = this.fleet.robots.flatMap((other) => {
      const ends = [robot.links.find(({ name }) => name === other.name), other.links.find(({ name }) => name === robot.name)];
      return ends.some(Boolean) ? [this.row(other, ends.map(said))] : [];
    });
    byId("links").tBodies[0].replaceChildren(...rows);
  }

  row(robot, cells) {
    const name = element("td", "", element("i", ROBOT_SHAPES[robot.standing]), clipped(robot.name));
    const row = element("tr", "", name, ...cells.map((cell) => element("td", "", cell)));
    // Not "click": news may replace the row between press and release.
    row.addEventListener("mousedown", () => this.choose(robot.name));
    return row;
  }
}
