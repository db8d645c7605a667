-- Lays out what structure.lua made as calls of the functions in report.typ.

local sizes = require("sizes")

local ALIGNMENTS = { AlignRight = "right", AlignCenter = "center" }
-- In ems. A longer word may not fit on a line of the title, or of a paragraph.
local LONGEST_IN_HEADING, LONGEST_WORD = 22, 40
-- Longer contents take two columns.
local SHORT_CONTENTS = 6
-- In letters: about one line.
local LONGEST_LEAD_IN = 130
-- The blocks of the provenance. More are the author's, and may hold a page break.
local LAST_BLOCKS = 4
-- These would float above the contents, and into the table of assumptions.
local STAYING = { ["fig-design"] = true, ["fig-sensitivity-1"] = true }

local function quoted(text)
  return '"' .. text:gsub('[\\"]', "\\%0") .. '"'
end

local function raw(text)
  return pandoc.RawBlock("typst", text)
end

local function array(values)
  return "(" .. table.concat(values, ", ") .. (#values == 1 and ",)" or ")")
end

-- Every ASCII sign is escaped, since Typst reads even a hyphen before a digit as markup.
local function as_typed(element, room)
  local function word(text, is_code)
    if sizes.longest_word(is_code and text:gsub("[!-~]", "n") or text) > room + 0.01 then
      return pandoc.RawInline("typst", ("#broken(%s, code: %s);"):format(quoted(text), is_code))
    end
  end
  return element:walk({
    CodeBlock = function(code) return raw("#printed(" .. quoted(code.text) .. ")") end,
    HorizontalRule = function() return raw("#line(length: 100%, stroke: 0.5pt + rule)") end,
    Str = function(str)
      local escaped = str.text:gsub("[!-/:-@[-`{-~]", "\\%0")
      return word(str.text, false) or pandoc.RawInline("typst", escaped)
    end,
    Code = function(code)
      return word(code.text, true) or pandoc.RawInline("typst", "#raw(" .. quoted(code.text) .. ");")
    end,
  })
end

-- Most cells hold only words, and Pandoc's writer takes long to start for each.
local function words_alone(blocks)
  if #blocks ~= 1 or blocks[1].t ~= "Plain" then return #blocks == 0 and "" or nil end
  local parts = {}
  for place, inline in ipairs(blocks[1].content) do
    local kind = inline.t
    parts[place] = kind == "Space" and " " or kind == "RawInline" and inline.format == "typst" and inline.text
    if not parts[place] then return nil end
  end
  return table.concat(parts)
end

local function content(blocks, room)
  local typed = as_typed(pandoc.Blocks(blocks), room or LONGEST_WORD)
  local words = words_alone(typed)
  if words then return "[" .. words .. "]" end
  local document = pandoc.Pandoc(typed)
  return "[" .. pandoc.write(document, "typst", { wrap_text = "none" }):gsub("\n+$", "") .. "]"
end

local function boxed(inlines)
  return pandoc.Inlines(pandoc.RawInline("typst", "#box[")) .. inlines .. { pandoc.RawInline("typst", "];") }
end

-- A line does not break within "p < 0.001".
local function with_whole_p(inlines)
  for place = #inlines - 4, 1, -1 do
    local name, sign = inlines[place], inlines[place + 2]
    if name.t == "Str" and name.text:match("^%(?p$") and (sign.text == "<" or sign.text == "=") then
      inlines:insert(place + 5, pandoc.RawInline("typst", "];"))
      inlines:insert(place, pandoc.RawInline("typst", "#box["))
    end
  end
  return inlines
end

local function table_of(tbl)
  for _, cell in ipairs(tbl.head.rows[1].cells) do
    cell.contents = cell.contents:walk({ Inlines = sizes.with_whole_level })
  end
  local size, shares, ems = sizes.table(tbl)
  tbl = sizes.with_whole_intervals(tbl, boxed)
  local function cells(row, scale)
    local is_heading = sizes.is_heading(row)
    return array(row.cells:map(function(cell, place)
      return content(cell.contents, is_heading and LONGEST_WORD or ems[place] / scale)
    end))
  end
  local rows = tbl.bodies[1] and tbl.bodies[1].body or pandoc.List()
  return ("%dpt, %s, %s, %s, %s"):format(
    size,
    array(shares:map(function(share) return ("%.4ffr"):format(share) end)),
    array(tbl.colspecs:map(function(column) return ALIGNMENTS[column[1]] or "left" end)),
    cells(tbl.head.rows[1], 1.1),
    array(rows:map(function(row) return cells(row, 1) .. "\n" end))
  )
end

local function numbered(div)
  local about, body = div.attributes, div.content[2]
  local caption = ("[%s~%s:], %s"):format(about.kind, about.number, content({ div.content[1] }))
  if about.number == "" then caption = "none, none" end
  if body.t == "Table" then
    return raw(("#numbered-table(<%s>, %s, %s)"):format(about.anchor, caption, table_of(body)))
  end
  local image = body.content[1]
  local picture = ("image(%s, width: %.1fpt, alt: %s)"):format(
    quoted(image.src), sizes.figure(image), quoted(pandoc.utils.stringify(image.caption))
  )
  local floats = div.classes:includes("floating")
  return raw(("#numbered-figure(<%s>, %s, %s, %s)"):format(about.anchor, caption, picture, floats))
end

-- The anchors of the entries, in two columns if they are many. No section ends the first column.
local function in_columns(entries)
  local anchors = entries:map(function(entry) return "<" .. entry.content[1].content[1].target:sub(2) .. ">" end)
  if #anchors <= SHORT_CONTENTS then return array({ array(anchors) }) end
  local last = math.ceil(#anchors / 2)
  if entries[last].classes:includes("level-1") then last = last - 1 end
  return array({ array({ table.unpack(anchors, 1, last) }), array({ table.unpack(anchors, last + 1) }) })
end

local function is_in_appendix(entry)
  return entry.classes:includes("in-appendix")
end

local function contents(div)
  local titled = #div.content > 0 and div.content[1].classes:includes("contents-title")
  local entries = div.content:filter(function(entry)
    return entry.classes[1] ~= "contents-title" and not is_in_appendix(entry)
  end)
  return raw(("#contents(%s, %s)"):format(titled, in_columns(entries)))
end

-- The appendix lists its own parts. Between page one and the appendix, tall figures go to the top
-- or the bottom of a page as in a journal, so that none leaves a gap by not fitting.
local function as_paper(blocks)
  local _, appendix = blocks:find_if(function(block) return block.t == "Header" and block.identifier == "appendix" end)
  if not appendix then return blocks end
  local sections, parts = 0, pandoc.List()
  for place = 1, appendix do
    local block = blocks[place]
    if block.t == "Header" and block.level == 2 then
      sections = sections + 1
    elseif block.t == "Div" and block.classes:includes("contents") then
      parts = block.content:filter(is_in_appendix)
      -- A short summary would otherwise leave half of page one empty.
      if place > 1 and blocks[place - 1].t == "Div" and blocks[place - 1].classes:includes("page-break") then
        blocks[place - 1] = raw("")
      end
    elseif block.t == "Para" and #block.content == 1 and block.content[1].t == "Strong" then
      blocks[place] = raw("#block(sticky: true, above: 1.2em)" .. content({ block }))
    elseif block.t == "Div" and block.classes:includes("numbered") and sections > 1 then
      if not STAYING[block.attributes.anchor] then block.classes:insert("floating") end
    end
  end
  if blocks[appendix - 1] and blocks[appendix - 1].t == "Div" and blocks[appendix - 1].classes:includes("page-break") then
    blocks[appendix - 1] = raw("#page-for-appendix()")
  end
  if #parts > 0 then blocks:insert(appendix + 1, raw(("#contents(false, %s)"):format(in_columns(parts)))) end
  return blocks
end

-- A line that only introduces a table or a figure goes with it to the next page.
local function with_lead_ins(blocks)
  for place = 2, #blocks do
    local lead, block = blocks[place - 1], blocks[place]
    local is_fixed = block.t == "Div" and block.classes:includes("numbered") and not block.classes:includes("floating")
    if is_fixed and lead.t == "Para" and #pandoc.utils.stringify(lead) <= LONGEST_LEAD_IN then
      blocks[place - 1] = raw("#block(sticky: true)" .. content({ lead }))
    end
  end
  return blocks
end

-- The last part stays whole, lest the last page hold only a few rows of its table.
local function with_whole_end(blocks)
  local _, start = blocks:find_if(function(block) return block.t == "Header" and block.identifier == "provenance" end)
  if not start or #blocks - start > LAST_BLOCKS then return blocks end
  blocks:insert(start, raw("#block(above: 11pt)[#kept-together(up-to: 560pt, start: 0pt)["))
  blocks:insert(raw("]]"))
  return blocks
end

local function laid_out(div)
  if div.classes:includes("numbered") then
    return numbered(div)
  elseif div.classes:includes("notice") then
    local title = content({ div.content:remove(1) })
    return raw(("#notice(%s, %s, %s)"):format(quoted(div.attributes.kind), title, content(div.content)))
  elseif div.classes:includes("subtitle") then
    return raw("#subtitle" .. content(div.content))
  elseif div.classes:includes("contents") then
    return contents(div)
  elseif div.classes:includes("logo") then
    local file = div.attributes.file
    return raw(('#block(below: 1.2em, image(%s, width: %.1fpt, alt: "Logo"))'):format(quoted(file), sizes.logo(file)))
  elseif div.classes:includes("page-break") then
    return raw("#pagebreak(weak: true)")
  end
end

local function heading(header)
  header = as_typed(header, LONGEST_IN_HEADING)
  if header.level == 1 then
    return raw(("#title%s <%s>"):format(content({ pandoc.Plain(header.content) }), header.identifier))
  end
  header.level = header.level - 1
  return header
end

function Pandoc(document)
  document = document:walk({ Inlines = with_whole_p })
  document.blocks = as_typed(with_whole_end(with_lead_ins(as_paper(document.blocks))):walk({ Div = laid_out, Header = heading }), LONGEST_WORD)
  return document
end
