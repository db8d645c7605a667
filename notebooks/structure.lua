-- What Quarto does and Pandoc does not: numbered captions, cross references and callouts.

local names = { fig = "Figure", tbl = "Table" }
local counts, labels = { fig = 0, tbl = 0 }, {}

local function number(element)
  local kind = element.identifier:match("^(%a+)%-")
  if not names[kind] then
    return nil
  end
  counts[kind] = counts[kind] + 1
  local label = names[kind] .. "\u{a0}" .. counts[kind]
  labels[element.identifier] = label
  local caption = element.caption.long[1].content
  caption:insert(1, pandoc.Space())
  caption:insert(1, pandoc.Str(label .. ":"))
  return element
end

local function describe(image)
  if image.attributes["fig-alt"] then
    image.caption = pandoc.Inlines(image.attributes["fig-alt"])
    image.attributes["fig-alt"] = nil
  end
  return image
end

local function refer(cite)
  local id = cite.citations[1].id
  if not labels[id] then
    error("there is no figure or table named " .. id)
  end
  return pandoc.Link(labels[id], "#" .. id)
end

local function callout(div)
  if div.classes[1] and div.classes[1]:match("^callout%-") then
    local title = pandoc.Para(pandoc.Strong(div.attributes.title))
    div.content:insert(1, pandoc.Div(title, { class = "callout-title" }))
    div.attributes.title = nil
    div.classes:insert("callout")
    return div
  end
end

return {
  { Figure = number, Table = number, Image = describe, Div = callout },
  { Cite = refer },
}
