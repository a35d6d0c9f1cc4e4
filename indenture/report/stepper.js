// Steps the priority of payments, the tests and the balances through dates and scenarios.
// The data is described in sections/stepping.py. Text enters the page only through `textContent`.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("stepper-data").textContent);
  const section = byId("stepper").closest("section");
  const scenarioMenu = byId("scenario");
  const otherMenu = byId("other");
  const dateMenu = byId("date");
  const slider = byId("slider");
  const lastDay = data.days.length - 1;
  const NONE = "–";
  const twoPlaces = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

  const money = (cents) => (cents === null ? NONE : twoPlaces.format(cents / 100));
  const moved = (cents) => money(cents || null);
  const text = (number) => data.texts[number];

  function difference(first, second) {
    if (first === null || second === null || first === second) return NONE;
    return (second > first ? "+" : "") + money(second - first);
  }

  function element(tag, words = "", classes = "") {
    const made = document.createElement(tag);
    made.textContent = words;
    if (classes) made.className = classes;
    return made;
  }

  // Each shown scenario's figures on one date. They are null if it has no such date.
  function sidesOn(day) {
    const chosen = [scenarioMenu.value];
    if (otherMenu.value && otherMenu.value !== scenarioMenu.value) chosen.push(otherMenu.value);
    return chosen.map((number) => {
      const scenario = data.scenarios[number];
      return { name: scenario.name, basis: scenario.basis, figures: scenario.dates[day] };
    });
  }

  // A row is a list of cells. `groups` names the scenarios over their columns, when two are compared.
  function table(title, groups, headings, rows) {
    const grid = element("table");
    const head = grid.createTHead();
    if (groups.length > 1) {
      const line = head.insertRow();
      line.append(element("td", "", "group"));
      for (const name of groups) {
        const heading = element("th", name, "group");
        heading.colSpan = (headings.length - 1) / groups.length;
        heading.scope = "colgroup";
        line.append(heading);
      }
    }
    const line = head.insertRow();
    headings.forEach((words, column) => {
      const heading = element("th", words, column === 0 || words === "Result" ? "words" : "");
      heading.scope = "col";
      line.append(heading);
    });
    const body = grid.createTBody();
    for (const cells of rows) body.insertRow().append(...cells);
    const scroller = element("div", "", "scroll");
    scroller.append(grid);
    const box = element("div", "", "table");
    box.append(element("h3", title), scroller);
    return box;
  }

  function testCells(figures, row) {
    if (!figures) return [NONE, NONE, NONE, ""].map((words) => element("td", words));
    const [trigger, before, after, result, failed] = figures.tests[row];
    const mark = failed ? "failed" : "";
    const numbers = [trigger, before, after].map((number) => element("td", text(number), mark));
    return [...numbers, element("td", text(result), `words ${mark}`)];
  }

  function testsTable(sides) {
    const headings = ["Test", ...sides.flatMap(() => ["Trigger", "Before", "After", "Result"])];
    const rows = data.tests.map((name, row) => [
      element("td", name, "words"),
      ...sides.flatMap((side) => testCells(side.figures, row)),
    ]);
    return table("Tests, before and after the payments", sides.map((side) => side.name), headings, rows);
  }

  function balancesTable(sides) {
    const comparing = sides.length > 1;
    const groups = sides.map((side) => side.name);
    if (comparing) groups.push("Difference");
    const rows = data.holders.map((name, row) => {
      const pairs = sides.map((side) => (side.figures ? side.figures.holders[row] : [null, null]));
      const words = pairs.flat().map(money);
      if (comparing) words.push(...pairs[0].map((first, column) => difference(first, pairs[1][column])));
      return [element("td", name, "words"), ...words.map((figure) => element("td", figure))];
    });
    const headings = ["Item", ...groups.flatMap(() => ["Paid", "Balance"])];
    return table("Balances, after the payments", groups, headings, rows);
  }

  // One remark, or each scenario's under its name if they differ.
  function remarks(sides, words) {
    if (words.every((remark) => remark === words[0])) return words[0];
    return words.map((remark, side) => remark && `${sides[side].name}: ${remark}`).filter(Boolean).join("\n");
  }

  function showClause(item, sides, steps) {
    const amounts = steps.map(([cents = 0]) => cents);
    const [, , before = 0, after = 0] = steps[0];
    const band = element("i");
    band.style.clipPath = `polygon(0 0, ${before / 10}% 0, ${after / 10}% 100%, 0 100%)`;
    item.querySelector(".stream").replaceChildren(band);
    item.classList.toggle("dry", !amounts.some(Boolean));

    for (const old of item.querySelectorAll("em, .moved")) old.remove();
    const remark = remarks(sides, steps.map(([, number = 0]) => text(number)));
    // Three columns of amounts leave no room for a remark beside the clause, so it goes underneath.
    const holder = sides.length > 1 ? item.querySelector(".clause") : item;
    if (remark) holder.append(element("em", remark));
    item.append(...amounts.map((cents) => element("span", moved(cents), "moved")));
    if (sides.length > 1) {
      const change = sides.every((side) => side.figures) ? difference(...amounts) : NONE;
      item.append(element("span", change, "moved change"));
    }
  }

  function showPriority(box, number, sides) {
    const shown = sides.map(({ figures }) => {
      if (!figures) return { remark: "has not started", steps: null };
      const [remark, steps] = figures.priorities[number];
      return { remark: text(remark), steps };
    });
    box.classList.toggle("idle", shown.every((side) => !side.steps));
    box.querySelector(".head > span").textContent = remarks(sides, shown.map((side) => side.remark));
    box.querySelector(".columns")?.remove();
    if (sides.length > 1) {
      const columns = element("div", "", "columns");
      columns.append(...[...sides.map((side) => side.name), "Difference"].map((name) => element("span", name)));
      box.querySelector(".head").after(columns);
    }
    box.querySelectorAll("li").forEach((item, step) => {
      showClause(item, sides, shown.map((side) => (side.steps ? side.steps[step] : [])));
    });
  }

  function statusLine(day, sides) {
    const names = sides.map((side) => side.name + (side.basis ? ` (${side.basis.toLowerCase()})` : ""));
    const sentences = [`${data.days[day]}: ${names.join(" against ")}. Amounts are in ${data.currency}.`];
    if (sides.length > 1) sentences.push("A difference is the second less the first.");
    for (const side of sides) {
      if (!side.figures) sentences.push(`Scenario ${side.name} starts after this date.`);
    }
    if (sides[0].name !== data.scenarios[0].name) {
      sentences.push(`The other sections are still of ${data.scenarios[0].name}.`);
    }
    return sentences.join(" ");
  }

  function show(wanted) {
    const day = Math.min(Math.max(Number(wanted), 0), lastDay);
    const sides = sidesOn(day);
    dateMenu.value = day;
    slider.value = day;
    slider.setAttribute("aria-valuetext", data.days[day]);
    byId("earlier").disabled = day === 0;
    byId("later").disabled = day === lastDay;
    byId("showing").textContent = statusLine(day, sides);
    section.classList.toggle("comparing", sides.length > 1);
    const tables = data.tests.length ? [testsTable(sides), balancesTable(sides)] : [balancesTable(sides)];
    byId("on-date").replaceChildren(...tables);
    section.querySelectorAll(".priority").forEach((box, number) => showPriority(box, number, sides));
  }

  // Marks under the slider the dates on which any test fails.
  function showScenario() {
    const marks = [];
    data.scenarios[scenarioMenu.value].dates.forEach((figures, day) => {
      if (!figures?.tests.some(([, , , , failed]) => failed)) return;
      const mark = element("i");
      mark.style.left = `${(100 * day) / (lastDay || 1)}%`;
      marks.push(mark);
    });
    byId("failures").replaceChildren(...marks);
    show(dateMenu.value);
  }

  data.scenarios.forEach((scenario, number) => {
    scenarioMenu.add(new Option(scenario.name, number));
    otherMenu.add(new Option(scenario.name, number));
  });
  data.days.forEach((words, day) => dateMenu.add(new Option(words, day)));
  for (const menu of [scenarioMenu, otherMenu]) menu.closest("label").hidden = data.scenarios.length < 2;
  slider.max = lastDay;
  dateMenu.value = data.firstShown;

  scenarioMenu.addEventListener("change", showScenario);
  otherMenu.addEventListener("change", () => show(dateMenu.value));
  dateMenu.addEventListener("change", () => show(dateMenu.value));
  slider.addEventListener("input", () => show(slider.value));
  byId("earlier").addEventListener("click", () => show(Number(dateMenu.value) - 1));
  byId("later").addEventListener("click", () => show(Number(dateMenu.value) + 1));
  showScenario();
  section.classList.add("live");
})();
