// Copying and searching. The page is complete without them.
const FEEDBACK_MILLISECONDS = 1500;
const MAX_MATCHES_SHOWN = 20;

async function copyMembers(button) {
  const list = button.closest(".members").querySelector("pre");
  getSelection().selectAllChildren(list);
  try {
    await navigator.clipboard.writeText(list.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), FEEDBACK_MILLISECONDS);
}

// An entry is a submatrix or a module: its card, and its row in the table.
function listEntries() {
  const tableRows = document.querySelector("#index tbody").rows;
  return [...document.querySelectorAll("article")].map((card, index) => {
    const tableRow = tableRows[index];
    const cell = tableRow.querySelector(".text");
    return { card, tableRow, cell, preview: cell.textContent, labels: null };
  });
}

function findMatches(entry, query) {
  if (entry.labels === null) {
    const lists = [...entry.card.querySelectorAll("pre")];
    entry.labels = lists.flatMap((list) => list.textContent.split("\n"));
  }
  const matches = entry.labels.filter((label) => label.toLowerCase().includes(query));
  // The shortest match is the closest, so an exact one comes first.
  return matches.sort((a, b) => a.length - b.length);
}

function showEntry(entry, isVisible, text) {
  const display = isVisible ? "" : "none";
  entry.tableRow.style.display = display;
  entry.card.style.display = display;
  entry.cell.textContent = text;
}

function filterEntries(entries, query) {
  const status = document.getElementById("found");
  if (!query) {
    for (const entry of entries) {
      showEntry(entry, true, entry.preview);
    }
    status.textContent = "";
    return;
  }
  let matchingEntries = 0;
  for (const entry of entries) {
    const matches = findMatches(entry, query);
    showEntry(entry, matches.length > 0, matches.slice(0, MAX_MATCHES_SHOWN).join(", "));
    if (matches.length > 0) {
      matchingEntries += 1;
    }
  }
  status.textContent = `Found in ${matchingEntries} of ${entries.length}.`;
}

for (const button of document.querySelectorAll(".members button")) {
  button.hidden = false;
  button.onclick = () => copyMembers(button);
}

const search = document.getElementById("search");
if (search) {
  const entries = listEntries();
  search.hidden = false;
  search.oninput = () => filterEntries(entries, search.value.trim().toLowerCase());
}
