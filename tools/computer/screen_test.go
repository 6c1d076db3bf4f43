package computer_test

import (
	"fmt"
	"image"
	"image/draw"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/computer"
	"github.com/tooluse/tooluse/toolusetest"
)

func paintWhite(d *fakeDisplay, area image.Rectangle) {
	draw.Draw(d.picture.(draw.Image), area, image.White, image.Point{}, draw.Src)
}

func declaredSize(t *testing.T, tool *computer.Tool) image.Point {
	extra := tool.Definition().Extra
	width, err := strconv.Atoi(string(extra["display_width_px"]))
	require.NoError(t, err)
	height, err := strconv.Atoi(string(extra["display_height_px"]))
	require.NoError(t, err)
	return image.Pt(width, height)
}

func TestScreenshotSizeFitsTheModelAndEveryPixelMapsInside(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		screen := image.Pt(1+rng.IntN(6000), 1+rng.IntN(6000))
		for model, limit := range map[string]struct{ side, tokens int }{"claude-opus-4-7": {2000, 4784}, "claude-haiku-4-5": {1568, 1568}} {
			display := &fakeDisplay{size: screen, picture: image.Rectangle{Max: screen}}
			tool := newTool(t, computer.Config{Display: display, Model: model})
			shot := declaredSize(t, tool)
			side, tokens := max(shot.X, shot.Y), ((shot.X+27)/28)*((shot.Y+27)/28)
			require.LessOrEqual(t, side, limit.side, screen)
			require.LessOrEqual(t, tokens, limit.tokens, screen)
			require.True(t, shot == screen || side == limit.side || tokens > limit.tokens*9/10, "%v is too small for %v", shot, screen)
			require.InDelta(t, shot.X*screen.Y, shot.Y*screen.X, float64(max(screen.X, screen.Y)), "the shape is kept")

			for _, p := range []image.Point{{}, shot.Sub(image.Pt(1, 1)), {rng.IntN(shot.X), rng.IntN(shot.Y)}} {
				succeed(t, tool, "computer", fmt.Sprintf(`{"action":"mouse_move","coordinate":[%d,%d]}`, p.X, p.Y))
				require.True(t, display.pointer.In(image.Rectangle{Max: screen}))
				require.Equal(t, fmt.Sprintf("X=%d, Y=%d", p.X, p.Y), succeed(t, tool, "computer", `{"action":"cursor_position"}`).Text())
			}
		}
	}
}

func TestClickHitsWhatTheScreenshotShowsOnADoubleDensityScreen(t *testing.T) {
	t.Parallel()
	display := newFake(1512, 200, 2)
	paintWhite(display, image.Rect(2800, 300, 2804, 304)) // the points 1400–1401, 150–151
	tool := newTool(t, computer.Config{Display: display})

	shot := picture(t, succeed(t, tool, "screenshot", `{}`))
	require.Equal(t, image.Pt(2000, 265), shot.Bounds().Size())
	require.Equal(t, 255, red(shot, 1853, 199))
	succeed(t, tool, "left_click", `{"coordinate":[1853,199]}`)
	assert.True(t, display.pointer.In(image.Rect(1400, 150, 1402, 152)), display.pointer)
}

func TestScalingKeepsThinLinesAndZoomShowsThemWhole(t *testing.T) {
	display := &fakeDisplay{size: image.Pt(200, 100), picture: image.NewRGBA(image.Rect(10, 20, 410, 220))}
	paintWhite(display, image.Rect(10+201, 20, 10+202, 220))
	tool := newTool(t, computer.Config{Display: display, MaxSide: 100})

	shot := picture(t, succeed(t, tool, "screenshot", `{}`))
	assert.Equal(t, []int{0, 64, 0}, []int{red(shot, 49, 9), red(shot, 50, 9), red(shot, 51, 9)})

	zoomed := picture(t, succeed(t, tool, "zoom", `{"region":[50,10,60,15]}`))
	assert.Equal(t, image.Pt(40, 20), zoomed.Bounds().Size())
	assert.Equal(t, []int{0, 255, 0}, []int{red(zoomed, 0, 9), red(zoomed, 1, 9), red(zoomed, 2, 9)})

	assert.Equal(t, shot, picture(t, succeed(t, tool, "zoom", `{"region":[0,0,100,50]}`)), "a zoom keeps to the limits too")
}

func TestChangedResolutionNeedsANewScreenshot(t *testing.T) {
	display := newFake(200, 100, 1)
	tool := newTool(t, computer.Config{Display: display, MaxSide: 100})
	*display = *newFake(400, 400, 1)

	assert.Contains(t, fail(t, tool, "zoom", `{"region":[0,0,5,5]}`), "take a new screenshot")
	assert.Contains(t, fail(t, tool, "cursor_position", `{}`), "take a new screenshot")
	assert.Contains(t, fail(t, tool, "left_click", `{"coordinate":[10,10]}`), "take a new screenshot")
	assert.Empty(t, display.log)

	assert.Equal(t, image.Pt(100, 100), picture(t, succeed(t, tool, "screenshot", `{}`)).Bounds().Size())
	succeed(t, tool, "left_click", `{"coordinate":[10,90]}`)
	assert.Equal(t, image.Pt(42, 362), display.pointer)
}

func TestDeclaredSizeOutlastsAChangedResolution(t *testing.T) {
	display := newFake(200, 100, 1)
	tool := newTool(t, computer.Config{Display: display, MaxSide: 100, Version: computer.Tool20251124})
	*display = *newFake(400, 400, 1)
	paintWhite(display, display.picture.Bounds())

	shot := picture(t, succeed(t, tool, "computer", `{"action":"screenshot"}`))
	assert.Equal(t, image.Pt(100, 50), shot.Bounds().Size())
	assert.Equal(t, image.Pt(100, 50), declaredSize(t, tool))
	assert.Equal(t, []int{255, 0}, []int{red(shot, 49, 49), red(shot, 50, 49)})
	succeed(t, tool, "computer", `{"action":"left_click","coordinate":[49,49]}`)
	assert.Equal(t, image.Pt(396, 396), display.pointer)
	assert.Contains(t, fail(t, tool, "computer", `{"action":"left_click","coordinate":[50,49]}`), "outside")
}

func TestNoisyScreenFitsEveryPlatformAtFullSize(t *testing.T) {
	t.Parallel()
	display := newFake(900, 850, 1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(display.picture.(*image.RGBA).Pix)
	result := succeed(t, newTool(t, computer.Config{Display: display}), "screenshot", `{}`)
	assert.Less(t, len(imageFile(t, result)), 2<<20)
	assert.Equal(t, display.size, picture(t, result).Bounds().Size())
}

func TestScreenshotsKeepTheirSizeInARequestWithManyImages(t *testing.T) {
	t.Parallel()
	calls := make([]toolusetest.Block, 22)
	for i := range calls {
		calls[i] = modelCall(computer.Toolset20260801, "screenshot", ``)
	}
	request := runTurn(t, "claude-opus-5-5", newTool(t, computer.Config{Display: newFake(2500, 5, 1)}), calls...)
	blocks := request.Messages[len(request.Messages)-1].Content
	require.Len(t, blocks, len(calls))
	for _, block := range blocks {
		result, _ := block.Result()
		assert.Equal(t, image.Pt(2000, 4), picture(t, result).Bounds().Size())
	}
}
