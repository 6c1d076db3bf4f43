package computer

import (
	"context"
	"image"
)

// A Display is a screen with a pointer and a keyboard. [X11] is one.
//
// A [Tool] calls one method at a time, with input that it has checked. Points
// are in the units of Size, from the top left corner. An error goes to the model.
type Display interface {
	// Size returns the present width and height in the pointer's units.
	Size(ctx context.Context) (image.Point, error)
	// Capture returns the whole screen at its full resolution, which may be
	// finer than Size.
	Capture(ctx context.Context) (image.Image, error)

	// Pointer returns where the pointer is.
	Pointer(ctx context.Context) (image.Point, error)
	// Move puts the pointer at a point.
	Move(ctx context.Context, to image.Point) error
	// Click presses and releases a button, fast enough for a double click. It
	// must leave the button up, even if ctx ends.
	Click(ctx context.Context, button Button, times int) error
	// SetButton presses or releases a button.
	SetButton(ctx context.Context, button Button, down bool) error

	// SetKey presses or releases a key, which is one printable character or has
	// the form of an X keysym name, such as "Return" or "Control_L". A name that
	// the display does not know must be an error.
	SetKey(ctx context.Context, key string, down bool) error
	// Type types text, whose only control characters are "\n" and "\t". It must
	// leave every key up, even if ctx ends.
	Type(ctx context.Context, text string) error
}

// A Button is a mouse button, or one step of the wheel.
type Button int

// The buttons, numbered as in X.
const (
	ButtonLeft Button = iota + 1
	ButtonMiddle
	ButtonRight
	WheelUp
	WheelDown
	WheelLeft
	WheelRight
)
