-- What all formats share: numbered captions, cross references, callouts and the contents.
-- It runs under Quarto too, whose own floats put each Word table inside another table, where a
-- header row does not repeat. Each part becomes a Div that the format's own filter lays out.

local NAMES = { fig = "Figure", tbl = "Table" }
local WRAPPERS = { ["cell"] = true, ["cell-output"] = true, ["table-box"] = true }
local counts, labels, anchors = { fig = 0, tbl = 0 }, {}, {}

local function unwrapped(div)
  local title = div.attributes.title
  local kind = (div.classes[1] or ""):match("^callout%-(%a+)$")
  if kind then
    local heading = pandoc.Para(pandoc.Inlines(title or kind))
    div.content:insert(1, heading)
    return pandoc.Div(div.content, { class = "notice", kind = kind })
  elseif div.classes:find_if(function(class) return WRAPPERS[class] end) then
    return div.content
  end
end

local function numbered(kind, id, caption, body)
  counts[kind] = counts[kind] + 1
  labels[id], anchors[id] = NAMES[kind] .. "\u{a0}" .. counts[kind], true
  local attributes = { class = "numbered", anchor = id, kind = NAMES[kind] }
  attributes.number = tostring(counts[kind])
  return pandoc.Div({ pandoc.Para(caption), body }, attributes)
end

local function numbered_figure(figure)
  local image = figure.content[1].content[1]
  local described = pandoc.Image(image.attributes["fig-alt"] or image.caption, image.src)
  local caption = pandoc.utils.blocks_to_inlines(figure.caption.long)
  return numbered("fig", figure.identifier, caption, pandoc.Plain(described))
end

local function numbered_table(tbl)
  local id, caption = tbl.identifier, pandoc.utils.blocks_to_inlines(tbl.caption.long)
  if id == "" and #caption > 0 then
    -- Older versions of Pandoc leave the id at the end of the caption.
    id = pandoc.utils.stringify(caption:remove()):match("^{#(.*)}$")
    caption:remove()
  end
  if not id or id == "" then
    error("a table has no id. Write it with markdown.table")
  end
  tbl.identifier, tbl.caption.long = "", {}
  return numbered("tbl", id, caption, tbl)
end

local function reference(cite)
  local id = cite.citations[1].id
  if NAMES[id:match("^(%a+)%-")] then
    return pandoc.Link(labels[id] or error("there is no figure or table named " .. id), "#" .. id)
  end
end

local function note_anchor(element)
  anchors[element.identifier] = true
end

local function check_link(link)
  local id = link.target:match("^#(.*)")
  if id and not anchors[id] then
    error("a link leads to " .. id .. ", and nothing has that id")
  end
end

local function is_contents(block)
  return block and block.t == "Div" and block.classes:includes("contents")
end

-- The contents list sections and subsections, and get a title unless a heading comes just before.
local function with_contents(document)
  local entries, blocks = pandoc.Blocks({}), document.blocks
  for place, block in ipairs(blocks) do
    local listed = block.t == "Header" and (block.level == 2 or block.level == 3)
    if listed and not is_contents(blocks[place + 1]) then
      local link = pandoc.Link(block.content, "#" .. block.identifier)
      entries:insert(pandoc.Div(pandoc.Plain(link), { class = "level-" .. (block.level - 1) }))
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
  document = document:walk({ Div = unwrapped, Figure = numbered_figure, Table = numbered_table })
  document = document:walk({ Cite = reference, Header = note_anchor, Div = note_anchor, Span = note_anchor })
  return with_contents(document:walk({ Link = check_link }))
end
