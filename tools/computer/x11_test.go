package computer_test

import (
	"context"
	"errors"
	"image"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/computer"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestModelDrivesARealWindowOnALargeScreen(t *testing.T) {
	t.Parallel()
	name, display := startX(t, "-screen", "0", "3000x1200x24")
	window := openWindow(t, name, display, image.Rect(2100, 600, 2900, 1100))
	tool := newTool(t, computer.Config{Display: display, Model: "claude-opus-5-5"})
	call := func(name, members string) toolusetest.Block {
		return modelCall(computer.Toolset20260801, name, members)
	}

	request := runTurn(t, "claude-opus-5-5", tool,
		call("screenshot", ``),
		call("zoom", `"region":[1380,380,1420,420]`),
		call("left_click", `"coordinate":[1500,500]`),
		call("type", `"text":"Hello, world!\n"`),
		call("key", `"text":"ctrl+s"`),
		call("double_click", `"coordinate":[1600,600],"text":"shift"`),
		call("left_click_drag", `"start_coordinate":[1500,500],"coordinate":[1900,700]`),
		call("scroll", `"coordinate":[1700,600],"scroll_direction":"down","scroll_amount":2`),
		call("scroll", `"scroll_direction":"right","scroll_amount":1,"text":"ctrl"`),
		call("cursor_position", ``),
	)
	results := request.Results()
	for _, result := range results {
		require.False(t, result.IsError, "%s: %s", result.Name, result.Text)
	}
	assert.Equal(t, "X=1700, Y=600", results[len(results)-1].Text)

	blocks := request.Messages[len(request.Messages)-1].Content
	first, _ := blocks[0].Result()
	shot := picture(t, first)
	assert.Equal(t, image.Pt(2000, 800), shot.Bounds().Size())
	assert.Equal(t, []int{0, 255}, []int{red(shot, 1399, 399), red(shot, 1400, 400)}, "the window's corner")
	second, _ := blocks[1].Result()
	zoomed := picture(t, second)
	assert.Equal(t, image.Pt(60, 60), zoomed.Bounds().Size())
	assert.Equal(t, []int{0, 255}, []int{red(zoomed, 29, 29), red(zoomed, 30, 30)}, "the window's corner")

	events := window.received()
	assert.Equal(t, "Hello, world!<Return><Control_L>s<Control_L>", typed(events))
	assert.Equal(t, []string{
		"+Button1(2250,750)", "-Button1(2250,750)",
		"+Button1(2400,900) shift", "-Button1(2400,900) shift", "+Button1(2400,900) shift", "-Button1(2400,900) shift",
		"+Button1(2250,750)", "-Button1(2850,1050)",
		"+Button5(2550,900)", "-Button5(2550,900)", "+Button5(2550,900)", "-Button5(2550,900)",
		"+Button7(2550,900) ctrl", "-Button7(2550,900) ctrl",
	}, mouse(events))
	assert.True(t, slices.ContainsFunc(events, func(e event) bool { return e.name == "Motion" && e.at == "(2550,900)" }),
		"the drag passes its midpoint")
}

func smallWindow(t *testing.T) (*computer.Tool, *window) {
	name, display := startX(t, "-screen", "0", "400x300x24")
	window := openWindow(t, name, display, image.Rect(0, 0, 400, 300))
	tool := newTool(t, computer.Config{Display: display})
	succeed(t, tool, "mouse_move", `{"coordinate":[200,200]}`)
	return tool, window
}

func TestTextAndKeyNamesStayData(t *testing.T) {
	tool, window := smallWindow(t)
	for _, text := range []string{"--help", "click 1", "$(echo a); `b` '%1' $1 | ~<>{}"} {
		succeed(t, tool, "type", `{"text":"`+text+`"}`)
		events := window.received()
		assert.Equal(t, text, typed(events))
		assert.Empty(t, mouse(events))
	}
	for key, want := range map[string]string{"-": "-", "ctrl++": "<Control_L>+", "/": "/", "7": "7", "enter": "<Return>", "Help": "<Help>"} {
		succeed(t, tool, "key", `{"text":"`+key+`"}`)
		assert.Equal(t, want, typed(window.received()), key)
	}
	for _, key := range []string{"version", "getmouselocation", "NoSuchKey", "ctrl+NoSuchKey+a"} {
		assert.Contains(t, fail(t, tool, "key", `{"text":"`+key+`"}`), "there is no key")
	}
	assert.Equal(t, "<Control_L>", typed(window.received()))
}

func TestTypesCharactersThatTheLayoutLacks(t *testing.T) {
	tool, window := smallWindow(t)
	for character := range strings.SplitSeq("éÉßЖж日😀", "") {
		// The window must look the key up while it is bound, and may be kept waiting.
		var got string
		for try := 0; try < 10 && got != character; try++ {
			succeed(t, tool, "type", `{"text":"`+character+`"}`)
			got = typed(window.received())
		}
		assert.Equal(t, character, got)
	}
}

func TestCancelLeavesNoRealKeyDown(t *testing.T) {
	tool, window := smallWindow(t)
	for name, input := range map[string]string{
		"type":     `{"text":"` + strings.Repeat("A", 5000) + `"}`,
		"hold_key": `{"text":"ctrl+shift","duration":300}`,
	} {
		window.received()
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			defer cancel()
			for len(window.events) == 0 && ctx.Err() == nil {
				time.Sleep(time.Millisecond)
			}
		}()
		_, err := tool.Execute(ctx, member(name, input))
		require.ErrorIs(t, err, context.Canceled)
		events := window.received()
		assert.NotEmpty(t, events)
		if name == "type" {
			assert.ErrorContains(t, err, " "+strconv.Itoa(len(typed(events)))+" of 5000 characters")
		}
	}
}

func TestSizeSpansAllMonitors(t *testing.T) {
	_, display := startX(t, "-screen", "0", "200x100x24", "-screen", "1", "300x200x24", "+xinerama")
	size, err := display.Size(t.Context())
	require.NoError(t, err)
	img, err := display.Capture(t.Context())
	require.NoError(t, err)
	assert.Equal(t, image.Pt(300, 200), size)
	assert.Equal(t, size, img.Bounds().Size())
}

func TestX11SaysWhyItCannotRun(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := computer.NewX11(":1")
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		assert.ErrorIs(t, err, errors.ErrUnsupported)
		return
	}
	assert.ErrorContains(t, err, "package xdotool")
	assert.ErrorContains(t, err, "package scrot")
	_, err = computer.NewX11("")
	assert.ErrorContains(t, err, "name is empty")
}
