-- What all formats share: numbered captions, cross references, callouts and the contents.
-- It runs under Quarto too, whose own floats put each Word table inside another table, where a
-- header row does not repeat. Each part becomes a Div that the format's own filter lays out.

local attached, with_citations, with_regular_floats = require("attached"), require("citations"), require("floats")

local NAMES = { fig = "Figure", tbl = "Table" }
local WRAPPERS = { ["cell"] = true, ["cell-output"] = true, ["table-box"] = true }
local counts, labels, anchors = { fig = 0, tbl = 0, eq = 0, any = 0 }, {}, {}

local function unwrapped(div)
  local title = div.attributes.title
  local kind = (div.classes[1] or ""):match("^callout%-(%a+)$")
  if kind then
    local heading = title or kind:gsub("^%l", string.upper)
    if not title and div.content[1] and div.content[1].t == "Header" then
      heading = div.content:remove(1).content
    end
    div.content:insert(1, pandoc.Para(pandoc.Inlines(heading)))
    return pandoc.Div(div.content, { class = "notice", kind = kind })
  elseif div.classes:find_if(function(class) return WRAPPERS[class] end) then
    return div.content
  end
end

local function label(id, words)
  if labels[id] then
    attached.fault("two things have the label " .. id .. ". Give yours another")
  end
  labels[id], anchors[id] = words, true
end

-- A figure or table with neither a label nor a caption has the number "".
local function numbered(kind, id, caption, body)
  local attributes = { class = "numbered", kind = NAMES[kind], number = "" }
  counts.any = counts.any + 1
  attributes.anchor = id ~= "" and id or "float-" .. counts.any
  if id ~= "" or #caption > 0 then
    counts[kind] = counts[kind] + 1
    attributes.number = tostring(counts[kind])
    label(attributes.anchor, NAMES[kind] .. "\u{a0}" .. counts[kind])
  end
  return pandoc.Div({ pandoc.Para(caption), body }, attributes)
end

local function numbered_figure(figure)
  local image = figure.content[1].content[1]
  local caption = pandoc.utils.blocks_to_inlines(figure.caption.long)
  local described = pandoc.Image(image.attributes["fig-alt"] or pandoc.utils.stringify(caption), image.src)
  described.attributes.width = (image.attributes.width or ""):match("^[%d.]+[%a%%]*$")
  return numbered("fig", figure.identifier, caption, pandoc.Plain(described))
end

local function numbered_table(tbl)
  local id, caption = tbl.identifier, pandoc.utils.blocks_to_inlines(tbl.caption.long)
  -- Older versions of Pandoc leave the id at the end of the caption. After what they take for an
  -- abbreviation, such as "p.", a space that does not break joins it to the last word.
  local last = #caption > 0 and pandoc.utils.stringify(caption[#caption]) or ""
  local word, written = last:match("^(.*){#([%w_.:-]+)}$")
  if id == "" and written then
    id = written
    caption:remove()
    if word == "" then caption:remove() else caption:insert(pandoc.Str(word)) end
  end
  if #caption > 0 and caption[#caption].t == "Str" then
    caption[#caption] = pandoc.Str((caption[#caption].text:gsub("\u{a0}$", "")))
  end
  tbl.identifier, tbl.caption.long = "", {}
  return numbered("tbl", id, caption, tbl)
end

-- A formula is numbered if {#eq-NAME} follows it.
local function numbered_equations(inlines)
  for place, formula in ipairs(inlines) do
    local after = formula.t == "Math" and inlines[place + 2]
    local id = after and after.t == "Str" and after.text:match("^{#(eq%-[%w_-]+)}$")
    if id then
      counts.eq = counts.eq + 1
      label(id, "Equation\u{a0}" .. counts.eq)
      formula.text = formula.text .. " \\qquad (" .. counts.eq .. ")"
      inlines[place] = pandoc.Span({ formula }, { id = id })
      inlines:remove(place + 1)
      inlines:remove(place + 1)
    end
  end
  return inlines
end

local function section_label(header)
  if header.identifier:match("^sec%-") then
    label(header.identifier, "\u{201c}" .. pandoc.utils.stringify(header) .. "\u{201d}")
  end
end

local function reference(cite)
  local links = pandoc.Inlines({})
  for place, citation in ipairs(cite.citations) do
    local id = citation.id:gsub("^%u", string.lower)
    local kind = id:match("^(%a+)%-")
    if not (NAMES[kind] or kind == "sec" or kind == "eq") then return nil end
    if not labels[id] then attached.fault("there is no figure or table named " .. id) end
    if place > 1 then links:extend({ pandoc.Str(","), pandoc.Space() }) end
    if #citation.prefix > 0 then links:extend(citation.prefix):insert(pandoc.Space()) end
    links:insert(pandoc.Link(labels[id], "#" .. id))
    links:extend(citation.suffix)
  end
  return links
end

local function note_anchor(element)
  anchors[element.identifier] = true
end

local function check_link(link)
  local id = link.target:match("^#(.*)")
  if id and not anchors[id] then
    attached.fault("a link leads to " .. id .. ", and nothing has that id")
  end
end

local function is_contents(block)
  return block and block.t == "Div" and block.classes:includes("contents")
end

-- The contents list sections and subsections, and get a title unless a heading comes just before.
-- The appendix's subsections are marked, since on paper they would crowd out the main text.
local function with_contents(document)
  local entries, blocks, section = pandoc.Blocks({}), document.blocks, nil
  for place, block in ipairs(blocks) do
    if block.t == "Header" and block.level == 2 then section = block.identifier end
    local listed = block.t == "Header" and (block.level == 2 or block.level == 3)
    if listed and not is_contents(blocks[place + 1]) then
      local link = pandoc.Link(block.content, "#" .. block.identifier)
      local mark = section == "appendix" and block.level == 3 and " in-appendix" or ""
      entries:insert(pandoc.Div(pandoc.Plain(link), { class = "level-" .. (block.level - 1) .. mark }))
    end
  end
  for place, block in ipairs(blocks) do
    if is_contents(block) then
      local title = pandoc.Div(pandoc.Para("Contents"), { class = "contents-title" })
      local headed = place > 1 and blocks[place - 1].t == "Header"
      block.content = headed and entries or pandoc.Blocks({ title }) .. entries
    end
  end
  return document
end

function Pandoc(document)
  document.blocks = attached.contained(attached.filled_in(document).blocks)
  document = with_regular_floats(document)
  document = document:walk({ Div = unwrapped, Figure = numbered_figure, Table = numbered_table })
  document = document:walk({ Inlines = numbered_equations, Header = section_label })
  document = with_citations(document:walk({ Cite = reference }))
  document:walk({ Header = note_anchor, Div = note_anchor, Span = note_anchor })
  return with_contents(document:walk({ Link = check_link }))
end
