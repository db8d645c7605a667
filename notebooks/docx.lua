-- Gives what structure.lua made the Word styles that render/word.py defines.

local sizes = require("sizes")

local TABLE_STYLES = { [9] = "Table Text", [8] = "Table Text Small", [7] = "Table Text Tiny" }
-- In ems.
local WIDE_COLUMN = 9

-- Pandoc gives a Plain block its own style, whatever is asked for.
local function styled(style, blocks, id)
  local paragraphs = pandoc.Blocks(blocks):walk({
    Plain = function(plain) return pandoc.Para(plain.content) end,
  })
  return pandoc.Div(paragraphs, { id = id or "", ["custom-style"] = style })
end

local function field_mark(kind, run)
  return run .. '<w:fldChar w:fldCharType="' .. kind .. '"/></w:r>'
end

-- The two ends of a field, between which stands its present value.
local function field(instruction, is_bold)
  local run = is_bold and "<w:r><w:rPr><w:b/></w:rPr>" or "<w:r>"
  local code = run .. '<w:instrText xml:space="preserve"> ' .. instruction .. " </w:instrText></w:r>"
  return pandoc.RawInline("openxml", field_mark("begin", run) .. code .. field_mark("separate", run)),
    pandoc.RawInline("openxml", field_mark("end", run))
end

local function fitted(tbl)
  local size, shares, ems = sizes.table(tbl)
  -- Word would break within a number what does not fit, so only a wide column of text gets these.
  tbl = sizes.with_whole_intervals(tbl, function(parts, column)
    if ems[column] >= WIDE_COLUMN and tbl.colspecs[column][1] ~= "AlignRight" then
      parts[#parts - 3], parts[#parts - 1] = pandoc.Str("\u{a0}"), pandoc.Str("\u{a0}")
    end
    return parts
  end)
  tbl = sizes.with_spanning_headings(tbl)
  tbl.colspecs = tbl.colspecs:map(function(column, place) return { column[1], shares[place] } end)
  local function restyle(rows, is_heading)
    for _, row in ipairs(rows) do
      for _, cell in ipairs(row.cells) do
        local text = pandoc.utils.blocks_to_inlines(cell.contents)
        -- An empty paragraph would be dropped, and its cell would get the larger body style.
        if #text == 0 then text = { pandoc.RawInline("openxml", "<w:r/>") } end
        cell.contents = { styled(TABLE_STYLES[size], { pandoc.Para(is_heading and pandoc.Strong(text) or text) }) }
      end
    end
  end
  for _, cell in ipairs(tbl.head.rows[1].cells) do
    cell.contents = cell.contents:walk({ Inlines = sizes.with_whole_level })
  end
  restyle(tbl.head.rows, true)
  restyle(tbl.bodies[1] and tbl.bodies[1].body or {})
  return tbl
end

local function picture(alternative, path, points)
  return pandoc.Para(pandoc.Image(alternative, path, "", { width = ("%.3fin"):format(points / 72) }))
end

local function numbered(div)
  local about, body = div.attributes, div.content[2]
  local opening, closing = field("SEQ " .. about.kind .. " \\* ARABIC", true)
  local label = pandoc.Strong({ about.kind .. "\u{a0}", opening, about.number, closing, ":" })
  local caption = pandoc.Para(pandoc.Inlines({ label, pandoc.Space() }) .. div.content[1].content)
  local is_numbered = about.number ~= ""
  if body.t == "Table" then
    -- Without a paragraph between them, Word would join two tables.
    if not is_numbered then caption = pandoc.Para(pandoc.RawInline("openxml", "<w:r/>")) end
    return { styled("Table Caption", { caption }, about.anchor), fitted(body) }
  end
  local image = body.content[1]
  return {
    styled("Figure", { picture(image.caption, image.src, sizes.figure(image)) }, about.anchor),
    is_numbered and styled("Image Caption", { caption }) or nil,
  }
end

-- A heading's own bookmark spans its section, and LibreOffice loses some of those.
local page_marks, marks_made = {}, 0
local function page_mark(id)
  if not page_marks[id] then
    marks_made = marks_made + 1
    page_marks[id] = "page_of_heading_" .. marks_made
  end
  return page_marks[id]
end

-- Only the reader's program knows its pages, so each number is a field for it to fill in. Within a
-- field for the whole table of contents, LibreOffice would leave them empty.
local function contents(div)
  return div.content:map(function(entry)
    local level = entry.classes[1]:match("^level%-(%d)")
    if not level then return styled("TOC Heading", entry.content) end
    local text = entry.content[1].content
    local opening, closing = field("PAGEREF " .. page_mark(text[1].target:sub(2)) .. " \\h")
    opening.text = opening.text:gsub('"begin"', '"begin" w:dirty="true"')
    text:extend({ pandoc.RawInline("openxml", "<w:r><w:tab/></w:r>"), opening, closing })
    return styled("toc " .. level, { pandoc.Para(text) })
  end)
end

-- The appendix lists its own parts.
local function with_contents_of_appendix(blocks)
  local main = blocks:find_if(function(block) return block.t == "Div" and block.classes:includes("contents") end)
  local _, appendix = blocks:find_if(function(block) return block.t == "Header" and block.identifier == "appendix" end)
  if not (main and appendix) then return blocks end
  local parts = main.content:filter(function(entry) return entry.classes:includes("in-appendix") end)
  main.content = main.content:filter(function(entry) return not entry.classes:includes("in-appendix") end)
  blocks:insert(appendix + 1, pandoc.Div(parts, { class = "contents" }))
  return blocks
end

local function heading(header)
  if header.level == 1 then
    return styled("Title", { pandoc.Para(header.content) }, header.identifier)
  end
  header.level = header.level - 1
  header.content = { pandoc.Span(header.content, { id = page_mark(header.identifier) }) }
  return header
end

local function laid_out(div)
  if div.classes:includes("numbered") then
    return numbered(div)
  elseif div.classes:includes("notice") then
    local kind = div.attributes.kind
    local style = (kind == "note" or kind == "tip") and "Note" or "Warning"
    local title = div.content:remove(1)
    return { styled(style .. " Title", { title }), styled(style, div.content) }
  elseif div.classes:includes("subtitle") then
    return styled("Subtitle", div.content)
  elseif div.classes:includes("contents") then
    return contents(div)
  elseif div.classes:includes("logo") then
    local file = div.attributes.file
    return styled("Logo", { picture("Logo", file, sizes.logo(file)) })
  elseif div.classes:includes("page-break") then
    return pandoc.RawBlock("openxml", '<w:p><w:r><w:br w:type="page"/></w:r></w:p>')
  end
end

local function as_png(image)
  image.src = image.src:gsub("svg$", "png")
  return image
end

function Pandoc(document)
  document.blocks = with_contents_of_appendix(document.blocks)
  return document:walk({ Header = heading, Div = laid_out }):walk({ Image = as_png })
end
