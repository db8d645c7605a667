-- Brings an author's tables and figures into the one form that the layouts know: a Figure of one
-- image, or a Table with one row of headings and a cell in every place.

local attached = require("attached")

local function inlines(blocks)
  return pandoc.utils.blocks_to_inlines(blocks)
end

local function only_image(block)
  local content = (block.t == "Para" or block.t == "Plain") and block.content
  return content and #content == 1 and content[1].t == "Image" and content[1] or nil
end

-- The contents of each place. A heading is repeated over the columns that it spans.
local function grid_of(rows, width, is_head)
  local grid = pandoc.List()
  for number = 1, #rows do grid[number] = {} end
  for number, row in ipairs(rows) do
    local place = 1
    for _, cell in ipairs(row.cells) do
      while grid[number][place] do place = place + 1 end
      for down = 0, math.min(cell.row_span - 1, #rows - number) do
        for across = 0, cell.col_span - 1 do
          local is_shown = down == 0 and (across == 0 or is_head)
          grid[number + down][place + across] = is_shown and cell.contents or pandoc.Blocks({})
        end
      end
    end
    for column = 1, width do grid[number][column] = grid[number][column] or pandoc.Blocks({}) end
  end
  return grid
end

local function regular(tbl)
  local width, rows, headings = #tbl.colspecs, pandoc.List(), pandoc.List()
  for _, body in ipairs(tbl.bodies) do rows:extend(body.head):extend(body.body) end
  local head = grid_of(tbl.head.rows, width, true)
  for column = 1, width do
    local words = pandoc.Inlines({})
    for _, row in ipairs(head) do
      if pandoc.utils.stringify(row[column]):gsub("\u{a0}", "") ~= "" then
        if #words > 0 then words:extend({ pandoc.Str(","), pandoc.Space() }) end
        words:extend(inlines(row[column]))
      end
    end
    headings:insert({ pandoc.Plain(words) })
  end
  local result = pandoc.utils.from_simple_table(pandoc.SimpleTable(
    {},
    tbl.colspecs:map(function(column) return column[1] == "AlignDefault" and "AlignLeft" or column[1] end),
    tbl.colspecs:map(function() return 0 end),
    headings,
    grid_of(rows .. tbl.foot.rows, width)
  ))
  result.identifier, result.caption = tbl.identifier, tbl.caption
  return result
end

-- Quarto's form of a float is a Div with the label, whose last paragraph is the caption.
local function labelled(div)
  local kind = div.identifier:match("^(%a+)%-")
  if kind ~= "fig" and kind ~= "tbl" then return nil end
  local caption, last = pandoc.Blocks({}), div.content[#div.content]
  if last and last.t == "Para" then caption:insert(div.content:remove()) end
  local is_found = false
  local function named(float)
    if is_found then return nil end
    is_found, float.identifier = true, div.identifier
    if #caption > 0 then float.caption.long = caption end
    return float
  end
  local content = div.content:walk({ [kind == "fig" and "Figure" or "Table"] = named })
  if not is_found then
    attached.fault(div.identifier .. " holds no " .. (kind == "fig" and "image" or "table"))
  end
  return content
end

return function(document)
  return document:walk({
    Table = regular,
    Para = function(paragraph)
      local image = only_image(paragraph)
      return image and pandoc.Figure({ pandoc.Plain(image) }, { long = {} }, { id = image.identifier })
    end,
    Div = labelled,
  })
end
