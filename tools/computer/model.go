package computer

import (
	"encoding/json"
	"image"
	"regexp"
	"strconv"

	"github.com/tooluse/tooluse"
)

// A Version is a type of computer tool in the API.
type Version string

// The versions. Each model takes only one or two of them.
const (
	Toolset20260801 Version = "computer_toolset_20260801"
	Tool20251124    Version = "computer_20251124"
	// Tool20250124 has no zoom.
	Tool20250124 Version = "computer_20250124"
)

const toolName = "computer"

func (v Version) definition(screenshot image.Point) tooluse.Definition {
	def := tooluse.Definition{Type: string(v), Name: toolName, Serial: true}
	if v == Toolset20260801 {
		return def
	}
	def.Betas = []string{"computer-use-2025-01-24"}
	def.Extra = map[string]json.RawMessage{
		"display_width_px":  json.RawMessage(strconv.Itoa(screenshot.X)),
		"display_height_px": json.RawMessage(strconv.Itoa(screenshot.Y)),
	}
	if v == Tool20251124 {
		def.Betas = []string{"computer-use-2025-11-24"}
		def.Extra["enable_zoom"] = json.RawMessage("true")
	}
	return def
}

// limits bound an image that the model sees as it is.
type limits struct{ side, tokens int }

var (
	// Newer models take 2,576 px, but no request with over 20 images does.
	newerLimits = limits{side: 2000, tokens: 4784}
	olderLimits = limits{side: 1568, tokens: 1568}
)

// pixelsPerPatch is the side of the square that costs one token.
const pixelsPerPatch = 28

// fit returns the largest size within l that has the shape of size and is no larger.
func (l limits) fit(size image.Point) image.Point {
	patches := func(pixels int) int { return (pixels + pixelsPerPatch - 1) / pixelsPerPatch }
	for side := l.side; ; side-- {
		if fitted := shrink(size, image.Pt(side, side)); patches(fitted.X)*patches(fitted.Y) <= l.tokens {
			return fitted
		}
	}
}

// modelName also matches the older order, as in claude-3-7-sonnet.
var modelName = regexp.MustCompile(`claude-(?:([a-z]+)-)?(\d+)(?:-(\d{1,2}))?(?:$|[-@:\[])`)

// accepts returns what a model takes. An unknown one is like the newest.
func accepts(model string) (Version, limits) {
	match := modelName.FindStringSubmatch(model)
	if match == nil {
		return Toolset20260801, newerLimits
	}
	family := match[1]
	major, _ := strconv.Atoi(match[2])
	minor, _ := strconv.Atoi(match[3])
	switch {
	case major > 4, major == 4 && minor >= 8:
		return Toolset20260801, newerLimits
	case major == 4 && minor == 7:
		return Tool20251124, newerLimits
	case major == 4 && (minor == 6 || minor == 5 && family == "opus"):
		return Tool20251124, olderLimits
	}
	return Tool20250124, olderLimits
}
