// The look of the PDF. typst.lua writes the calls of these functions.

#let ink = rgb("#1d2733")
#let muted = rgb("#5b6775")
#let rule = rgb("#c9d1da")
#let pale = rgb("#eef2f6")
#let accent = rgb("#14507d")

// Sets what precedes the first page break in smaller type, if that makes it fit one page.
#let with-page-one(body) = {
  let blocks = body.at("children", default: ())
  let end = blocks.position(block => block.func() == pagebreak)
  if end == none { return body }
  let front = blocks.slice(0, end).join()
  context {
    let fits(size) = measure(text(size, front), width: 170mm).height <= 255mm
    let size = (10pt, 9.5pt, 9pt, 8.5pt, 8pt).find(fits)
    text(if size == none { 10pt } else { size }, front)
  }
  blocks.slice(end).join()
}

#let report(body) = {
  set document(title: sys.inputs.title, date: none)
  set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10pt, fill: ink, lang: "en")
  set page(paper: "a4", margin: 20mm, footer: context {
    set text(8.5pt, muted)
    align(right)[Page #counter(page).display() of #counter(page).final().first()]
  })
  set text(hyphenate: false)
  set par(leading: 0.5em, spacing: 0.8em, justify: true)
  show title: set par(justify: false)
  show heading: set par(justify: false)
  show raw.where(block: true): set par(justify: false)
  set list(indent: 0.2em, spacing: 0.62em)
  show raw: set text(font: "DejaVu Sans Mono")
  show link: set text(accent)
  show title: set text(18pt)
  show title: set block(below: 0.5em)
  show heading: set block(above: 11pt, below: 6pt)
  show heading.where(level: 1): set text(13pt, accent)
  show heading.where(level: 1): set block(
    width: 100%, above: 15pt, inset: (bottom: 4pt), stroke: (bottom: 0.5pt + rule),
  )
  show heading.where(level: 2): set text(11pt)
  show heading.where(level: 3): set text(10pt, style: "italic")
  show quote.where(block: true): it => block(
    stroke: (left: 1.5pt + rule), inset: (left: 9pt, y: 2pt), it.body,
  )
  with-page-one(body)
}

// The appendix starts a page, unless that would leave a page of a few lines.
#let page-for-appendix() = {
  place.flush()
  // A mark outside a block would move with the break, and undo it.
  block(height: 0pt, spacing: 0pt, [#metadata("end") <sccs:end-of-main-text>])
  context if query(<sccs:end-of-main-text>).all(mark => mark.location().position().y > 75mm) {
    pagebreak(weak: true)
  }
}

#let subtitle(body) = block(below: 1em, text(11pt, muted, body))

// A word that is too long for its line may break after any letter.
#let broken(word, code: false) = {
  word.clusters().map(letter => box(if code { raw(letter) } else { letter })).join()
}

// Keeps a short block on one page. A long one has to break.
// It then starts only where a caption, a header and three rows have room.
#let kept-together(body, up-to: 170pt, start: 72pt) = layout(region => {
  let is-long = measure(body, width: region.width).height > up-to
  if is-long {
    block(breakable: false, height: start, spacing: 0pt)
    v(-start)
  }
  block(breakable: is-long, spacing: 0pt, body)
})

#let notice(kind, heading, body) = {
  let (edge, ground) = if kind in ("note", "tip") { (accent, pale) } else {
    (rgb("#c25a14"), rgb("#fdf4ea"))
  }
  kept-together(block(width: 100%, fill: ground, stroke: (left: 2.5pt + edge), inset: (x: 9pt, y: 7pt), {
    block(sticky: true, below: 0.65em, strong(heading))
    body
  }))
}

// Code, and what it printed. A line that is too long for the page breaks after any letter.
#let printed(lines) = block(width: 100%, fill: pale, inset: 7pt, {
  let parted(line) = line.clusters().chunks(96).map(letters => letters.join()).join("\n")
  raw(lines.split("\n").map(line => "" + parted(line)).join("\n"), block: true)
})

#let caption(number, words) = if number != none {
  set par(justify: false)
  text(9pt)[#text(accent, strong(number)) #words]
}

// A figure that is one column wide has its caption in the other.
#let numbered-figure(anchor, number, words, picture, floats) = {
  let whole = block(breakable: false, width: 100%, above: 1.1em, below: 1.2em, {
    [#metadata(none)#anchor]
    if number != none and picture.width.length <= 86mm {
      grid(columns: (auto, 1fr), column-gutter: 6mm, align: left + bottom, picture, caption(number, words))
    } else {
      block(width: 100%, below: 0.6em, align(center, picture))
      align(left, caption(number, words))
    }
  })
  // A small figure stays in its section, since the gap that it may leave is small too.
  context if floats and measure(whole, width: 170mm).height > 250pt {
    place(auto, float: true, clearance: 1.3em, whole)
  } else { whole }
}

#let numbered-table(anchor, number, words, size, widths, alignments, headings, rows) = {
  // A row stays whole unless it may be taller than a page.
  let is-long(row) = row.zip(widths).any(((cell, width)) => {
    measure(text(size, cell), width: width / 1fr * 170mm - 8pt).height > 250pt
  })
  // A row that only names the group below it does not end a page.
  let is-heading(row) = row.len() > 2 and row.at(0) != [] and row.slice(1).all(cell => cell == [])
  let cells(row) = {
    let breakable = is-long(row)
    let placed = row.map(cell => table.cell(breakable: breakable, cell))
    // One in bold holds until the next, so it is repeated above rows that go on to another page.
    if is-heading(row) {
      table.header(level: 2, repeat: row.at(0).func() == strong, table.cell(colspan: row.len(), row.at(0)))
    } else { placed }
  }
  // As a footer, the last two rows stay together, so that no row is alone on a page.
  let body() = if rows.len() <= 8 or rows.any(is-heading) or rows.slice(-2).any(is-long) {
    rows.map(cells).flatten()
  } else {
    (..rows.slice(0, -2).map(cells).flatten(), table.footer(repeat: false, ..rows.slice(-2).flatten()))
  }
  // A figure that waits for the next page would otherwise come between the halves of a long table.
  if rows.len() > 8 { place.flush() }
  block(above: 1.1em, below: 1.1em, kept-together({
    [#block(sticky: true, below: 0.6em, caption(number, words))#anchor]
    set text(size, number-width: "tabular")
    set par(justify: false, leading: 0.42em)
    context table(
      columns: widths,
      align: (x, y) => alignments.at(x) + if y == 0 { bottom } else { top },
      inset: (x: 4pt, y: 3pt),
      stroke: (_, y) => (
        ..if y == 0 { (top: 0.7pt + ink) },
        bottom: if y == 0 { 0.5pt + ink } else if y == rows.len() { 0.7pt + ink } else { 0.3pt + rule },
      ),
      fill: (_, y) => if y == 0 { pale },
      table.header(..headings.map(strong)),
      ..body(),
    )
  }))
}

#let contents(titled, columns) = {
  if titled { heading(outlined: false, bookmarked: true)[Contents] }
  set text(9pt)
  set par(justify: false)
  show outline.entry.where(level: 1): set text(weight: "bold")
  show outline.entry.where(level: 1): set block(above: 0.65em)
  set outline.entry(fill: text(rule, weight: "regular", repeat(gap: 0.2em)[.]))
  let listed(anchors) = outline(title: none, indent: 1em, target: selector.or(..anchors.map(selector)))
  let filled = columns.filter(anchors => anchors != ())
  kept-together(grid(columns: (1fr,) * filled.len(), column-gutter: 9mm, ..filled.map(listed)))
}
