// Copying and searching. The page is complete without them.
for (const button of document.querySelectorAll(".members button")) {
  button.hidden = false;
  button.onclick = async () => {
    const list = button.closest(".members").querySelector("pre");
    getSelection().selectAllChildren(list);
    try {
      await navigator.clipboard.writeText(list.textContent);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  };
}

const search = document.getElementById("search");
if (search) {
  const entries = [...document.querySelectorAll("article")].map((article, index) => {
    const line = document.querySelector("#index tbody").rows[index];
    const cell = line.querySelector(".text");
    return { article, line, cell, preview: cell.textContent };
  });
  const labelsOf = (entry) =>
    (entry.labels ??= [...entry.article.querySelectorAll("pre")].flatMap((list) => list.textContent.split("\n")));

  search.hidden = false;
  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    let holders = 0;
    for (const entry of entries) {
      const matches = wanted ? labelsOf(entry).filter((label) => label.toLowerCase().includes(wanted)) : [];
      // The shortest match is the closest, so an exact one comes first.
      matches.sort((a, b) => a.length - b.length);
      const absent = wanted && !matches.length;
      entry.line.style.display = entry.article.style.display = absent ? "none" : "";
      entry.cell.textContent = wanted ? matches.slice(0, 20).join(", ") : entry.preview;
      holders += !absent;
    }
    document.getElementById("found").textContent = wanted ? `Found in ${holders} of ${entries.length}.` : "";
  };
}
