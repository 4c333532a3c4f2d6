for (const group of document.querySelectorAll("[data-chosen-by]")) {
  const list = document.getElementById(group.dataset.chosenBy);
  const show = () =>
    [...group.children].forEach((panel, index) => (panel.hidden = index !== list.selectedIndex));
  list.addEventListener("change", show);
  show();
}
