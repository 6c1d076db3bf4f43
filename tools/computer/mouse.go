package computer

import (
	"context"
	"fmt"
	"image"

	"github.com/tooluse/tooluse"
)

// dragSteps is the number of moves in a drag. Many programs take a single jump
// for no drag at all.
const dragSteps = 8

func (t *Tool) cursorPosition(ctx context.Context, _ input) (tooluse.Block, error) {
	if err := t.checkView(ctx); err != nil {
		return tooluse.Block{}, err
	}
	pointer, err := t.display.Pointer(ctx)
	if err != nil {
		return tooluse.Block{}, err
	}
	p := rescale(pointer, t.view.screen, t.view.shot)
	return tooluse.Text(fmt.Sprintf("X=%d, Y=%d", p.X, p.Y)), nil
}

func (t *Tool) mouseMove(ctx context.Context, in input) error {
	to, err := t.locate(ctx, *in.at)
	if err != nil {
		return err
	}
	return t.display.Move(ctx, to)
}

func (t *Tool) click(ctx context.Context, in input, button Button, times int) error {
	modifiers, err := parseModifiers(in.text)
	if err != nil {
		return err
	}
	if in.at != nil {
		if err := t.mouseMove(ctx, in); err != nil {
			return err
		}
	}
	if times == 0 {
		return nil
	}
	return t.holding(ctx, modifiers, func() error {
		err := t.display.Click(ctx, button, times)
		if err == nil && button == ButtonLeft {
			t.buttonDown = false
		}
		return err
	})
}

func (t *Tool) scroll(ctx context.Context, in input) error {
	return t.click(ctx, in, in.wheel, in.amount)
}

func (t *Tool) drag(ctx context.Context, in input) error {
	modifiers, err := parseModifiers(in.text)
	if err != nil {
		return err
	}
	from, err := t.locate(ctx, *in.from)
	if err != nil {
		return err
	}
	to, err := t.locate(ctx, *in.at)
	if err != nil {
		return err
	}
	if err := t.display.Move(ctx, from); err != nil {
		return err
	}
	return t.holding(ctx, modifiers, func() error { return t.pull(ctx, from, to) })
}

// pull moves the pointer with the button down. After a failure, Execute releases it.
func (t *Tool) pull(ctx context.Context, from, to image.Point) error {
	if err := t.mouseDown(ctx, input{}); err != nil {
		return err
	}
	for step := 1; step <= dragSteps; step++ {
		if err := t.display.Move(ctx, from.Add(to.Sub(from).Mul(step).Div(dragSteps))); err != nil {
			return err
		}
	}
	return t.releaseButton(ctx)
}

func (t *Tool) mouseDown(ctx context.Context, _ input) error {
	t.buttonDown = true // a press that fails may still have happened
	return t.display.SetButton(ctx, ButtonLeft, true)
}

func (t *Tool) mouseUp(ctx context.Context, _ input) error { return t.releaseButton(ctx) }

func (t *Tool) releaseButton(ctx context.Context) error {
	ctx, cancel := releaseContext(ctx)
	defer cancel()
	if err := t.display.SetButton(ctx, ButtonLeft, false); err != nil {
		return fmt.Errorf("the left mouse button may still be down: %w", err)
	}
	t.buttonDown = false
	return nil
}
