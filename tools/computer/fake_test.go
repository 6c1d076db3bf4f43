package computer_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/computer"
)

// fakeDisplay logs its input, and like a real one does nothing once ctx has ended.
type fakeDisplay struct {
	size, pointer image.Point
	picture       image.Image
	log           []string
	// before sees each input first, and may fail it.
	before func(event string) error
}

// newFake returns a black screen with scale pixels to each of the pointer's units.
func newFake(width, height, scale int) *fakeDisplay {
	return &fakeDisplay{size: image.Pt(width, height), picture: image.NewRGBA(image.Rect(0, 0, width*scale, height*scale))}
}

func (d *fakeDisplay) Size(context.Context) (image.Point, error)    { return d.size, nil }
func (d *fakeDisplay) Capture(context.Context) (image.Image, error) { return d.picture, nil }
func (d *fakeDisplay) Pointer(context.Context) (image.Point, error) { return d.pointer, nil }

func (d *fakeDisplay) Move(ctx context.Context, to image.Point) error {
	d.pointer = to
	return d.note(ctx, fmt.Sprint("move ", to))
}

func (d *fakeDisplay) Click(ctx context.Context, button computer.Button, times int) error {
	return d.note(ctx, fmt.Sprintf("click %d x%d", button, times))
}

func (d *fakeDisplay) SetButton(ctx context.Context, button computer.Button, down bool) error {
	return d.note(ctx, fmt.Sprint(sign[down], "button", button))
}

func (d *fakeDisplay) SetKey(ctx context.Context, key string, down bool) error {
	return d.note(ctx, sign[down]+key)
}

func (d *fakeDisplay) Type(ctx context.Context, text string) error { return d.note(ctx, "type "+text) }

var (
	sign      = map[bool]string{true: "+", false: "-"}
	errBroken = errors.New("the display broke")
)

func (d *fakeDisplay) note(ctx context.Context, event string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	d.log = append(d.log, event)
	if d.before != nil {
		return d.before(event)
	}
	return nil
}

func newTool(t *testing.T, cfg computer.Config) *computer.Tool {
	t.Helper()
	cfg.Settle = 1
	tool, err := computer.New(t.Context(), cfg)
	require.NoError(t, err)
	return tool
}

func member(name, input string) tooluse.Call {
	return tooluse.Call{Toolset: "computer", Name: name, Input: json.RawMessage(input)}
}

func succeed(t *testing.T, tool tooluse.Tool, name, input string) tooluse.Result {
	t.Helper()
	result, err := tool.Execute(t.Context(), member(name, input))
	require.NoError(t, err)
	require.False(t, result.IsError, result.Text())
	return result
}

func fail(t *testing.T, tool tooluse.Tool, name, input string) string {
	t.Helper()
	result, err := tool.Execute(t.Context(), member(name, input))
	require.NoError(t, err)
	require.True(t, result.IsError, "%s %s succeeded", name, input)
	return result.Text()
}

func imageFile(t *testing.T, result tooluse.Result) []byte {
	t.Helper()
	require.Len(t, result.Content, 1)
	require.Equal(t, "image", result.Content[0].Type(), result.Text())
	var block struct{ Source struct{ Data []byte } }
	require.NoError(t, json.Unmarshal([]byte(result.Content[0].String()), &block))
	return block.Source.Data
}

func picture(t *testing.T, result tooluse.Result) image.Image {
	t.Helper()
	img, _, err := image.Decode(bytes.NewReader(imageFile(t, result)))
	require.NoError(t, err)
	return img
}

func red(img image.Image, x, y int) int {
	r, _, _, _ := img.At(x, y).RGBA()
	return int(r >> 8)
}
