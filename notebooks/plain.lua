-- Lays out what structure.lua leaves as plain Markdown, which has no boxes and no ids.

function Div(div)
  local class = div.classes[1]
  if class == "numbered" then
    local caption, body = div.content[1], div.content[2]
    if div.attributes.number ~= "" then
      local name = div.attributes.kind .. " " .. div.attributes.number .. "."
      caption.content = pandoc.Inlines({ pandoc.Strong(name), pandoc.Space() }) .. caption.content
    end
    return { caption, body.t == "Plain" and pandoc.Para(body.content) or body }
  elseif class == "notice" then
    div.content[1] = pandoc.Para(pandoc.Strong(div.content[1].content))
    return pandoc.BlockQuote(div.content)
  elseif class == "logo" then
    return pandoc.Para(pandoc.Image("Logo", div.attributes.file))
  end
  return div.content
end

function Link(link)
  return link.target:match("^#") and link.content or link
end
