// Package computer lets the model see a screen and use its mouse and keyboard.
//
//	display, err := computer.NewX11(":1")
//	tool, err := computer.New(ctx, computer.Config{Display: display, Model: model})
//	defer tool.Close()
//
// Screenshots are scaled to what the model accepts, and its coordinates are
// checked and mapped back to the screen.
//
// This is no sandbox: the model can do whatever a person at that screen can.
package computer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"slices"
	"time"

	"github.com/tooluse/tooluse"
)

// Config configures a [Tool]. Only Display is required.
type Config struct {
	Display Display
	// Model is the id of the model, which decides the version and the size of
	// screenshots. An empty or unknown one is taken to be like the newest.
	Model string
	// Version, if set, replaces the one that Model takes.
	Version Version
	// MaxSide lowers the limit on the longer side of a screenshot, in pixels.
	// Smaller ones cost fewer tokens, and show less.
	MaxSide int
	// Settle is the least time from an input to the next capture, in which
	// programs can redraw. The default is half a second.
	Settle time.Duration
}

func (cfg Config) check() error {
	var errs []error
	if cfg.Display == nil {
		errs = append(errs, errors.New("computer: Config.Display is nil"))
	}
	if !slices.Contains([]Version{"", Toolset20260801, Tool20251124, Tool20250124}, cfg.Version) {
		errs = append(errs, fmt.Errorf("computer: Config.Version %q is unknown", cfg.Version))
	}
	if cfg.MaxSide < 0 {
		errs = append(errs, errors.New("computer: Config.MaxSide is negative"))
	}
	if cfg.Settle < 0 {
		errs = append(errs, errors.New("computer: Config.Settle is negative"))
	}
	return errors.Join(errs...)
}

// A Tool is the computer tool for one display. It is safe for concurrent use
// and runs one action at a time, but conversations that share it share a pointer.
type Tool struct {
	display Display
	version Version
	limits  limits
	settle  time.Duration
	// declared is the size of every screenshot, for the versions that state one.
	declared image.Point

	// busy is a lock that a context can give up on. It guards the rest.
	busy       chan struct{}
	view       view
	lastInput  time.Time
	buttonDown bool
}

// New checks cfg and returns a Tool. It captures the screen once, to measure it.
func New(ctx context.Context, cfg Config) (*Tool, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	version, limits := accepts(cfg.Model)
	if cfg.MaxSide > 0 {
		limits.side = min(limits.side, cfg.MaxSide)
	}
	t := &Tool{
		display: cfg.Display,
		version: cmp.Or(cfg.Version, version),
		limits:  limits,
		settle:  cmp.Or(cfg.Settle, 500*time.Millisecond),
		busy:    make(chan struct{}, 1),
	}
	var err error
	if _, t.view, err = t.capture(ctx); err != nil {
		return nil, fmt.Errorf("computer: %w", err)
	}
	if t.version != Toolset20260801 {
		t.declared = t.view.shot
	}
	return t, nil
}

// Definition implements [tooluse.Tool].
func (t *Tool) Definition() tooluse.Definition { return t.version.definition(t.declared) }

// Execute implements [tooluse.Tool]. Bad input and a failure of the display are
// error results. The error is set only if ctx ended.
func (t *Tool) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	select {
	case t.busy <- struct{}{}:
		defer func() { <-t.busy }()
	case <-ctx.Done():
		return tooluse.Result{}, ctx.Err()
	}
	block, err := t.perform(ctx, call)
	if err == nil {
		return tooluse.Result{Content: []tooluse.Block{block}}, nil
	}
	// The rest of the turn is skipped, and with it any left_mouse_up.
	if t.buttonDown {
		err = errors.Join(err, cmp.Or(t.releaseButton(ctx), errButtonReleased))
	}
	if ctx.Err() != nil {
		return tooluse.Result{}, err
	}
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(err.Error())}, IsError: true}, nil
}

var errButtonReleased = errors.New("the left mouse button has been released")

func (t *Tool) perform(ctx context.Context, call tooluse.Call) (tooluse.Block, error) {
	if err := ctx.Err(); err != nil {
		return tooluse.Block{}, err
	}
	action, in, err := parse(t.version, call)
	if err != nil {
		return tooluse.Block{}, err
	}
	if action.look != nil {
		return action.look(t, ctx, in)
	}
	defer func() { t.lastInput = time.Now() }()
	return tooluse.Text("OK"), action.do(t, ctx, in)
}

// Close releases the mouse button if a run ended between left_mouse_down and
// left_mouse_up. The display stays open, and the Tool can be used again.
func (t *Tool) Close() error {
	t.busy <- struct{}{}
	defer func() { <-t.busy }()
	if !t.buttonDown {
		return nil
	}
	return t.releaseButton(context.Background())
}
