-- Reads the texts that Quarto must not see, and keeps all that an author wrote within the report:
-- no markup of one format, no file but its own images, and no link that runs a script.

local attached = {}

local MARKDOWN = "markdown-raw_html-raw_tex-raw_attribute-native_divs-native_spans"
  .. "-yaml_metadata_block-pandoc_title_block"

-- `programs.py` finds the message between these marks.
function attached.fault(message)
  error("<<" .. "fault: " .. message .. ">>", 0)
end

local function content_of(path)
  local file = assert(io.open(path, "rb"))
  local text = file:read("a")
  file:close()
  return text
end

local function plain_id(id)
  return (id:gsub("[^%w\128-\255_:.-]", "-"))
end

-- Classes and attributes are orders to Quarto and to the browser, so only these few are kept.
local KEPT = { title = true, width = true, ["fig-alt"] = true }
local function bare(element)
  local classes = element.classes:filter(function(class)
    return element.t == "Div" and (class:match("^callout%-%a+$") or class == "page-break")
  end)
  local attributes = {}
  for name, value in pairs(element.attributes) do
    if KEPT[name] and (element.t == "Image" or #classes > 0) then attributes[name] = value end
  end
  element.attr = pandoc.Attr(plain_id(element.identifier), classes, attributes)
  return element
end

local function read(div)
  local kind, text = div.attributes.kind, content_of(div.attributes.file)
  if kind == "text" then
    return pandoc.Blocks({ pandoc.CodeBlock((text:gsub("^\n+", ""):gsub("%s+$", ""))) })
  end
  local blocks
  if kind == "html" then
    local function dropped() return {} end
    -- pandas gives a table a random id.
    local function unnamed(tbl)
      tbl.identifier = ""
      return tbl
    end
    -- Without raw_html, the reader would fetch the page of a frame.
    blocks = pandoc.read(text, "html+raw_html").blocks
    blocks = blocks:walk({ RawBlock = dropped, RawInline = dropped, Table = unnamed })
  else
    blocks = pandoc.read(text, MARKDOWN).blocks
  end
  return blocks:walk({
    Div = bare, Span = bare, Header = bare, Figure = bare, Table = bare, Image = bare, Link = bare,
  })
end

-- A section's headings stand below its title, and none takes an id that the report has.
local function placed(blocks, above, is_section, taken)
  local top = 6
  blocks:walk({ Header = function(header) top = math.min(top, header.level) end })
  local shift = is_section and above + 1 - top or math.max(2 - top, 0)
  return blocks:walk({
    Header = function(header)
      header.level = math.min(header.level + shift, 6)
      while taken[header.identifier] or header.identifier == "" do
        header.identifier = header.identifier .. "_"
      end
      taken[header.identifier] = true
      return header
    end,
  })
end

local function page_break_or_text(raw)
  if raw.text:match("^\\newpage%s*$") or raw.text:match("^\\pagebreak%s*$") then
    return pandoc.Div({}, { class = "page-break" })
  end
  return pandoc.Para(pandoc.Inlines(raw.text))
end

local CONTAINED = {
  RawBlock = page_break_or_text,
  RawInline = function(raw)
    return raw.text:match("^<br ?/?>$") and pandoc.LineBreak() or pandoc.Inlines(raw.text)
  end,
  Code = function(code) return pandoc.Code(code.text) end,
  CodeBlock = function(code) return pandoc.CodeBlock(code.text) end,
  -- A quotation mark would end the string in which Typst gets a formula's words.
  Math = function(math) return pandoc.Math(math.mathtype, (math.text:gsub('"', "\u{201d}"))) end,
  Link = function(link)
    local target = link.target
    -- The index of several studies links to the reports beside it.
    local is_relative = target:match("^[^/\\:][^\\:]*$")
    if is_relative or target:match("^#") or target:match("^https?://") or target:match("^mailto:") then
      local escaped = target:gsub("[{}]", { ["{"] = "%7B", ["}"] = "%7D" })
      return pandoc.Link(link.content, escaped)
    end
    return link.content
  end,
  Image = function(image)
    local file = image.src:match("^figures/[^/\\:]+$") and io.open(image.src)
    if not file then
      attached.fault("the image " .. image.src:sub(1, 80) .. " is not among the report's files")
    end
    file:close()
    image.title = ""
    return image
  end,
}

function attached.contained(element)
  return element:walk(CONTAINED)
end

function attached.filled_in(document)
  local taken, level = {}, 1
  document:walk({ Header = function(header) taken[header.identifier] = true end })
  return document:walk({
    traverse = "topdown",
    Header = function(header) level = header.level end,
    Div = function(div)
      if div.classes:includes("attached") then
        return placed(read(div), level, div.attributes.kind == "section", taken), false
      end
    end,
  })
end

return attached
