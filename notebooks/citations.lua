-- The author's citations. The works that they name join the report's own list of references.

local attached = require("attached")

local function sort_key(item)
  return pandoc.text.lower(pandoc.utils.stringify(item))
end

local function with_entries(blocks, entries)
  local _, place = blocks:find_if(function(block)
    return block.t == "Header" and block.identifier == "references"
  end)
  if not place then
    blocks:insert(pandoc.Header(2, "References", { id = "references" }))
    place = #blocks
  end
  local last = place
  while blocks[last + 1] and blocks[last + 1].t == "Para" do last = last + 1 end
  if blocks[last + 1] and blocks[last + 1].t == "BulletList" then
    entries:extend(blocks:remove(last + 1).content)
  end
  entries:sort(function(first, second) return sort_key(first) < sort_key(second) end)
  blocks:insert(last + 1, pandoc.BulletList(entries))
  return blocks
end

return function(document)
  local cited = pandoc.List()
  document:walk({ Cite = function(cite) cited:extend(cite.citations) end })
  if #cited == 0 then return document end

  local known, file = {}, io.open("bibliography.json")
  local settings = { bibliography = "bibliography.json", csl = "citations.csl", lang = "en-GB" }
  local copy = pandoc.Pandoc(document.blocks, settings)
  if file then
    file:close()
    for _, work in ipairs(pandoc.utils.references(copy)) do known[work.id] = true end
  end
  for _, citation in ipairs(cited) do
    if not known[citation.id] then
      attached.fault("it cites @" .. citation.id .. ", which report.bibliography lacks")
    end
  end
  local entries = pandoc.List()
  local blocks = attached.contained(pandoc.utils.citeproc(copy).blocks):walk({
    Cite = function(cite) return cite.content end,
    Div = function(div)
      if div.classes:includes("csl-entry") then
        entries:insert(pandoc.Blocks({ pandoc.Plain(pandoc.utils.blocks_to_inlines(div.content)) }))
      end
      if div.classes:includes("csl-entry") or div.identifier == "refs" then return {} end
    end,
  })
  document.blocks = with_entries(blocks, entries)
  return document
end
