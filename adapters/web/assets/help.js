// Who helps the chosen rover, and whom it helps.
const SHOWN_HELPERS = 5;
const SHOWN_HELPED = 10;

// Each helper is {name, share, metres, isLeantOn}, and may have `satellites` in common and a share of the `time`.
function helperTable(helpers, onChoose) {
  const columns = [
    { title: "Helper", style: "text", show: (one) => nameButton(one.name, onChoose) },
    { title: "Share", show: (one) => (one.share < 0.03 ? `${(100 * one.share).toFixed(1)}%` : percent(one.share)) },
    helpers.some((one) => one.time < 1) && { title: "Time", show: (one) => percent(one.time) },
    { title: "Distance", show: (one) => length(one.metres) },
    helpers.some((one) => one.satellites) && { title: "Common satellites", show: (one) => one.satellites },
    helpers.some((one) => one.isLeantOn) && {
      title: "Depends on its fix",
      show: (one) => (one.isLeantOn ? "yes" : "no"),
    },
  ].filter(Boolean);
  const row = (tag, contentOf) =>
    make(
      "tr",
      {},
      columns.map((column) => make(tag, { class: column.style }, contentOf(column))),
    );
  const rows = helpers.map((helper) => row("td", (column) => column.show(helper)));
  return make("table", { class: "helpers" }, [row("th", (column) => column.title), rows]);
}

function helpedSentence(name, rovers, onChoose) {
  const helped = rovers.filter((rover) => rover.helpers?.slice(0, SHOWN_HELPERS).some(([helper]) => helper === name));
  const names = listed(helped.slice(0, SHOWN_HELPED).map((rover) => nameButton(rover.name, onChoose)));
  const more = helped.length > SHOWN_HELPED && ` and ${whole(helped.length - SHOWN_HELPED)} more`;
  return helped.length > 0 && make("p", {}, `${name} helps `, names, more, ".");
}
