-- Lays out as HTML what structure.lua made.

local sizes = require("sizes")

-- In letters, and in points.
local PHRASE, LONG_CELL, WIDE_FIGURE = 32, 80, 300

local function raw(text)
  return pandoc.RawBlock("html", text)
end

-- A browser would widen a column to its longest word, however long.
local function breakable(word)
  if sizes.longest_word(word.text) > sizes.LONGEST_WORD then
    return pandoc.Span(word, { class = "long-word" })
  end
end

-- A phone would squeeze a phrase, or a cell of several sentences, into a column of single words.
local function roomy(cell)
  local length = #pandoc.utils.stringify(cell)
  if length > LONG_CELL then return pandoc.Div(cell, { class = "long-cell" }) end
  if length > PHRASE then return pandoc.Div(cell, { class = "phrase" }) end
end

local function numbered(div)
  local about, text, body = div.attributes, div.content[1].content, div.content[2]
  local label = pandoc.Strong(about.kind .. "\u{a0}" .. about.number .. ":")
  local line = pandoc.Plain(about.number == "" and {} or pandoc.Inlines({ label, pandoc.Space() }) .. text)
  if body.t == "Table" then
    -- The browser fits the columns to their content.
    body.colspecs = body.colspecs:map(function(column) return { column[1] } end)
    local class = "table-box type-" .. sizes.table(body)
    body = sizes.with_whole_intervals(body, function(parts) return { pandoc.Span(parts, { class = "interval" }) } end)
    body = sizes.with_spanning_headings(body):walk({ Str = breakable, Code = breakable, Plain = roomy })
    body.caption.long = about.number == "" and {} or { line }
    return pandoc.Div(body, { id = about.anchor, class = class })
  end
  local image = body.content[1]
  -- A screen is further away than paper. The report's own figures have the smallest type.
  local scale = image.src:match("^figures/author%-") and 1.18 or 1.35
  image.attributes = { style = ("max-width: %.0fpt"):format(sizes.figure(image) * scale) }
  body = pandoc.Plain(image)
  if sizes.figure(image) > WIDE_FIGURE then body = pandoc.Div(body, { class = "wide-figure" }) end
  local opening = raw('<figure id="' .. about.anchor .. '">')
  return { opening, body, raw("<figcaption>"), line, raw("</figcaption></figure>") }
end

function Div(div)
  if div.classes:includes("numbered") then
    return numbered(div)
  elseif div.classes:includes("notice") then
    div.content[1] = pandoc.Para(pandoc.Strong(div.content[1].content))
    return pandoc.Div(div.content, { class = "notice-" .. div.attributes.kind, role = "note" })
  elseif div.classes:includes("contents") then
    return { raw('<nav aria-label="Contents">'), div, raw("</nav>") }
  elseif div.classes:includes("logo") then
    local style = ("width: %.0fpt"):format(sizes.logo(div.attributes.file) * 1.18)
    local image = pandoc.Image("Logo", div.attributes.file, "", { style = style })
    return pandoc.Div(pandoc.Plain(image), { class = "logo" })
  elseif div.classes:includes("page-break") then
    return {}
  end
end
