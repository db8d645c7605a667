-- Quarto expands shortcodes in code and formulas. This filter runs before it does so and after:
-- first it parts their braces with a character that no report holds, and then it joins them again.

local MARK = "\u{ffff}"

local function toggled(element)
  if element.text:find(MARK, 1, true) then
    element.text = element.text:gsub(MARK, "")
  else
    element.text = element.text:gsub("{", "{" .. MARK)
  end
  return element
end

return { { Code = toggled, CodeBlock = toggled, Math = toggled } }
