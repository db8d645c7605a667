-- Gives what structure.lua made the Word styles that render/word.py defines.

local sizes = require("sizes")

local TABLE_STYLES = { [9] = "Table Text", [8] = "Table Text Small", [7] = "Table Text Tiny" }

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
  local size, shares = sizes.table(tbl)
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

-- Only Word knows its pages, so the entries are links until the reader updates the field.
local function contents(div)
  local blocks, lines = pandoc.Blocks({}), pandoc.List()
  for _, entry in ipairs(div.content) do
    local level = entry.classes[1]:match("^level%-(%d)")
    if not level then
      blocks:insert(styled("TOC Heading", entry.content))
    elseif not entry.classes:includes("in-appendix") then
      lines:insert({ style = "toc " .. level, text = entry.content[1].content })
    end
  end
  local opening, closing = field('TOC \\o "1-2" \\h')
  for place, line in ipairs(lines) do
    if place == 1 then line.text:insert(1, opening) end
    if place == #lines then line.text:insert(closing) end
    blocks:insert(styled(line.style, { pandoc.Para(line.text) }))
  end
  return blocks
end

local function heading(header)
  if header.level == 1 then
    return styled("Title", { pandoc.Para(header.content) }, header.identifier)
  end
  header.level = header.level - 1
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
  return document:walk({ Header = heading, Div = laid_out }):walk({ Image = as_png })
end
