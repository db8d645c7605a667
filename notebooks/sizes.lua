-- How large tables and figures are on the page, in points. The formats share the answers.

local sizes = {}

-- A4 inside the margins that report.typ and render/word.py set. A figure leaves room for its
-- heading and caption.
local PAGE_WIDTH, FIGURE_HEIGHT = 481, 620
local LOGO_WIDTH, LOGO_HEIGHT = 170, 36
local TYPE_SIZES, PADDING = { 9, 8, 7 }, 8
-- In ems: a word beyond the first is broken, and text narrower than the second reads badly.
local LONGEST_WORD, NARROWEST_TEXT = 15, 7
sizes.LONGEST_WORD = LONGEST_WORD
-- A cell up to this long stays on one line if the table has room.
local LONGEST_LABEL = 12

local EMS = {
  { "[ijl.,:;'!| ]", 0.3 },
  { "[ftrI()%[%]/\\-]", 0.39 },
  { "[mwMW@%%]", 0.95 },
  { "[%l%d]", 0.53 },
}

local ASCII_EMS = {}
for code = 0, 127 do
  local class = pandoc.List(EMS):find_if(function(one) return string.char(code):match(one[1]) end)
  ASCII_EMS[code] = class and class[2]
end

-- An upper estimate of a text's width in ems, in the fonts of either format.
local function ems_of(text)
  local width = 0
  for _, code in utf8.codes(text) do
    width = width + (ASCII_EMS[code] or code >= 0x2000 and 1 or 0.72)
  end
  return width
end

-- A line can break at a space, and after a hyphen between letters.
function sizes.longest_word(text)
  local longest = 0
  for word in text:gsub("(%a%-)(%a)", "%1 %2"):gmatch("[^ ]+") do
    longest = math.max(longest, ems_of(word))
  end
  return longest
end

-- Code has letters of one width, and bold type is wider.
local function measured(blocks, bold)
  local text = pandoc.utils.stringify(blocks:walk({
    Code = function(code) return pandoc.Str((code.text:gsub("[!-~]", "n"))) end,
    Strong = function() bold = true end,
  }))
  local scale = bold and 1.1 or 1
  return ems_of(text) * scale, math.min(sizes.longest_word(text) * scale, LONGEST_WORD)
end

-- A row that only names the group below it spans the table.
function sizes.is_heading(row)
  local function is_filled(cell) return pandoc.utils.stringify(cell.contents) ~= "" end
  local cells = row.cells
  return #cells > 2 and is_filled(cells[1]) and not cells:find_if(is_filled, 2)
end

function sizes.with_spanning_headings(tbl)
  for _, row in ipairs(tbl.bodies[1] and tbl.bodies[1].body or {}) do
    if sizes.is_heading(row) then
      local cell = row.cells[1]
      cell.col_span = #row.cells
      row.cells = { cell }
    end
  end
  return tbl
end

-- A heading does not break within "(95% CI)".
function sizes.with_whole_level(inlines)
  for place = #inlines - 2, 1, -1 do
    local level, name = inlines[place].text or "", inlines[place + 2].text
    if inlines[place].t == "Str" and level:match("^%([%d.]+%%$") and name == "CI)" then
      inlines[place + 1] = pandoc.Str("\u{a0}")
    end
  end
  return inlines
end

-- Gives each estimate like "2.0 (1.2 to 3.4)" in a table's body to `kept`, which keeps it on one line.
function sizes.with_whole_intervals(tbl, kept)
  local function joined(inlines, column)
    for place = #inlines - 4, 1, -1 do
      local lower, word, upper = inlines[place], inlines[place + 2], inlines[place + 4]
      local is_interval = upper and lower.t == "Str" and upper.t == "Str" and word.text == "to"
      if is_interval and lower.text:match("^%(%A*%d%%?$") and upper.text:match("^%A*%d%%?%)") then
        local estimate, parts = inlines[place - 2], pandoc.Inlines({})
        local has_estimate = estimate and estimate.t == "Str" and estimate.text:match("^%A*%d%%?$")
        local first = has_estimate and place - 2 or place
        for _ = first, place + 4 do parts:insert(inlines:remove(first)) end
        for at, part in ipairs(kept(parts, column)) do inlines:insert(first + at - 1, part) end
      end
    end
    return inlines
  end
  for _, row in ipairs(tbl.bodies[1] and tbl.bodies[1].body or {}) do
    for column, cell in ipairs(row.cells) do
      if pandoc.utils.stringify(cell.contents):find(" to ", 1, true) then
        cell.contents = cell.contents:walk({ Inlines = function(inlines) return joined(inlines, column) end })
      end
    end
  end
  return tbl
end

-- Of each column, in ems: its longest word, the least width that reads well, that of a label,
-- its longest cell and its mean cell.
local function columns_of(tbl)
  local columns, rows = pandoc.List(), tbl.bodies[1] and tbl.bodies[1].body or {}
  local is_heading = pandoc.List(rows):map(sizes.is_heading)
  for place, specification in ipairs(tbl.colspecs) do
    local heading, word = measured(tbl.head.rows[1].cells[place].contents, true)
    local longest, total = 0, heading
    for number, row in ipairs(rows) do
      local cell, own = measured(row.cells[place].contents)
      if is_heading[number] then cell, own = 0, 0 end
      word, longest, total = math.max(word, own), math.max(longest, cell), total + cell
    end
    local unbroken = specification[1] == "AlignRight" and LONGEST_WORD or NARROWEST_TEXT
    local good = math.max(word, math.min(longest, unbroken))
    columns:insert({
      word = word,
      good = good,
      label = math.max(good, longest <= LONGEST_LABEL and longest or 1),
      whole = math.max(longest, heading, 1),
      mean = math.max(total / (#rows + 1), 1),
    })
  end
  return columns
end

local function sum(values)
  local total = 0
  for _, value in ipairs(values) do
    total = total + value
  end
  return total
end

-- The widths at the highest level that fits. Up to level 1 words get room, the shortest first.
-- Up to 2 numbers and short texts get theirs, and up to 3 labels get a line each. Beyond that,
-- widths go with the root of the amount of text, which makes a table shortest.
local function shared_out(columns, room)
  local function widths(level)
    return columns:map(function(one)
      if level <= 1 then
        return math.min(math.max(one.word, 1), level * LONGEST_WORD)
      elseif level <= 2 then
        return math.max(one.word + (level - 1) * (one.good - one.word), 1)
      elseif level <= 3 then
        return math.max(one.good + (level - 2) * (one.label - one.good), 1)
      end
      return math.max(one.label, math.min(one.whole, (level - 3) * math.sqrt(one.mean)))
    end)
  end
  local low, high = 0, room
  for _ = 1, 30 do
    local middle = (low + high) / 2
    if sum(widths(middle)) > room then high = middle else low = middle end
  end
  return widths(low)
end

-- The size of type, and for each column its share of the page and the ems that its text has.
function sizes.table(tbl)
  local columns = columns_of(tbl)
  local text_width = math.max(PAGE_WIDTH - PADDING * #columns, PAGE_WIDTH / 4)
  local good = sum(columns:map(function(one) return one.good end))
  local size = pandoc.List(TYPE_SIZES):find_if(function(one) return good * one <= text_width end)
  size = size or TYPE_SIZES[#TYPE_SIZES]
  -- The second size is worth it if each label then has one line.
  local labels = sum(columns:map(function(one) return one.label end))
  if labels * size > text_width and labels * TYPE_SIZES[2] <= text_width then size = TYPE_SIZES[2] end
  local widths = shared_out(columns, text_width / size)
  local scale = text_width / size / sum(widths)
  local ems = widths:map(function(one) return one * scale end)
  local whole = text_width + PADDING * #columns
  return size, ems:map(function(one) return (one * size + PADDING) / whole end), ems
end

local function own_size(path)
  local file = assert(io.open(path, "rb"))
  local content = file:read("a")
  file:close()
  local width, height = content:sub(1, 2000):match('<svg[^>]- width="([%d.]+)pt" height="([%d.]+)pt"')
  if width then return tonumber(width), tonumber(height) end
  local is_known, size = pcall(pandoc.image.size, content)
  if not is_known or size.width == 0 or size.height == 0 then return PAGE_WIDTH, PAGE_WIDTH / 2 end
  return size.width * 72 / math.max(size.dpi_horz, 72), size.height * 72 / math.max(size.dpi_vert, 72)
end

local POINTS = { ["%"] = PAGE_WIDTH / 100, ["in"] = 72, cm = 72 / 2.54, mm = 72 / 25.4, pt = 1 }

-- The width that the author asked for, or the image's own, or else that which just fits the page.
function sizes.figure(image)
  local width, height = own_size(image.src)
  local number, unit = (image.attributes.width or ""):match("^([%d.]+)(.*)$")
  local asked = tonumber(number or "") and number * (POINTS[unit] or 0.75)
  return math.min(asked or width, PAGE_WIDTH, FIGURE_HEIGHT * width / height)
end

function sizes.logo(path)
  local width, height = own_size(path)
  return math.min(LOGO_WIDTH, LOGO_HEIGHT * width / height)
end

return sizes
