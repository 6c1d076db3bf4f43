package computer

import (
	"context"
	"errors"
	"fmt"
	"image"
	"time"

	"github.com/tooluse/tooluse"
)

// A view relates the screenshot that the model last saw to the screen.
type view struct {
	screen image.Point // in the pointer's units
	shot   image.Point // in the model's pixels, without padding
}

var errResized = errors.New("the screen's resolution has changed; take a new screenshot, and use its coordinates")

// capture returns the screen at full resolution, and the view of a screenshot of it.
func (t *Tool) capture(ctx context.Context) (image.Image, view, error) {
	if err := sleep(ctx, time.Until(t.lastInput.Add(t.settle))); err != nil {
		return nil, view{}, err
	}
	// The size comes first: if it changes during the capture, checkView notices.
	screen, err := t.display.Size(ctx)
	if err != nil {
		return nil, view{}, fmt.Errorf("cannot measure the screen: %w", err)
	}
	img, err := t.display.Capture(ctx)
	if err != nil {
		return nil, view{}, fmt.Errorf("cannot capture the screen: %w", err)
	}
	if img == nil || img.Bounds().Empty() || screen.X <= 0 || screen.Y <= 0 {
		return nil, view{}, errors.New("the display has an empty screen")
	}
	if t.declared != (image.Point{}) {
		return img, view{screen, shrink(img.Bounds().Size(), t.declared)}, nil
	}
	return img, view{screen, t.limits.fit(img.Bounds().Size())}, nil
}

func (t *Tool) screenshot(ctx context.Context, _ input) (tooluse.Block, error) {
	img, view, err := t.capture(ctx)
	if err != nil {
		return tooluse.Block{}, err
	}
	// A declared size cannot follow a change of resolution, so black fills it up.
	canvas := image.Pt(max(view.shot.X, t.declared.X), max(view.shot.Y, t.declared.Y))
	block, err := encode(scale(img, img.Bounds(), view.shot, canvas))
	if err == nil {
		t.view = view
	}
	return block, err
}

func (t *Tool) zoom(ctx context.Context, in input) (tooluse.Block, error) {
	region, shot := in.region, t.view.shot
	if !region.In(image.Rectangle{Max: shot}) {
		return tooluse.Block{}, fmt.Errorf("the region reaches outside the screen; keep it within [0, 0, %d, %d]", shot.X, shot.Y)
	}
	img, view, err := t.capture(ctx)
	if err != nil {
		return tooluse.Block{}, err
	}
	if view != t.view {
		return tooluse.Block{}, errResized
	}
	full := img.Bounds().Size()
	crop := image.Rect(
		region.Min.X*full.X/shot.X, region.Min.Y*full.Y/shot.Y,
		(region.Max.X*full.X+shot.X-1)/shot.X, (region.Max.Y*full.Y+shot.Y-1)/shot.Y,
	).Add(img.Bounds().Min)
	size := t.limits.fit(crop.Size())
	return encode(scale(img, crop, size, size))
}

// checkView fails if the model's coordinates are those of another resolution.
func (t *Tool) checkView(ctx context.Context) error {
	screen, err := t.display.Size(ctx)
	if err != nil {
		return fmt.Errorf("cannot measure the screen: %w", err)
	}
	if screen != t.view.screen {
		return errResized
	}
	return nil
}

// locate returns the point of the screen that a screenshot's pixel shows.
func (t *Tool) locate(ctx context.Context, p image.Point) (image.Point, error) {
	if err := t.checkView(ctx); err != nil {
		return image.Point{}, err
	}
	if shot := t.view.shot; !p.In(image.Rectangle{Max: shot}) {
		return image.Point{}, fmt.Errorf("[%d, %d] is outside the screen; x must be from 0 to %d, and y from 0 to %d", p.X, p.Y, shot.X-1, shot.Y-1)
	}
	return rescale(p, t.view.shot, t.view.screen), nil
}

// rescale returns the pixel of one grid that is under the centre of another's.
func rescale(p, from, to image.Point) image.Point {
	return image.Pt((2*p.X+1)*to.X/(2*from.X), (2*p.Y+1)*to.Y/(2*from.Y))
}
