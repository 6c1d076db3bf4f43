package computer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"image/png"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	commandTimeout = 30 * time.Second
	// batch is how many characters or clicks one command makes. A cancel takes
	// effect between commands.
	batch = 16
)

// X11 is a [Display] on an X server. It runs the programs xdotool and scrot.
type X11 struct{ name, xdotool, scrot string }

// NewX11 returns the X display with a name such as ":1". It never falls back on
// $DISPLAY, which is usually a person's own desktop. On Windows and macOS the
// error is [errors.ErrUnsupported].
func NewX11(name string) (*X11, error) {
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return nil, fmt.Errorf("computer: X11 does not run on %s, which needs a Display of your own: %w", runtime.GOOS, errors.ErrUnsupported)
	}
	if name == "" {
		return nil, errors.New(`computer: the X display's name is empty; give one such as ":1"`)
	}
	xdotool, xdotoolErr := findProgram("xdotool")
	scrot, scrotErr := findProgram("scrot")
	if err := errors.Join(xdotoolErr, scrotErr); err != nil {
		return nil, err
	}
	return &X11{name: name, xdotool: xdotool, scrot: scrot}, nil
}

func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("computer: X11 needs the package %s: %w", name, err)
	}
	return path, nil
}

// Size implements [Display]. It measures the root window, which like a capture
// spans all monitors.
func (x *X11) Size(ctx context.Context) (image.Point, error) {
	return x.query(ctx, "WIDTH", "HEIGHT", "search", "--maxdepth", "0", "--name", "", "getwindowgeometry", "--shell")
}

// Capture implements [Display].
func (x *X11) Capture(ctx context.Context) (image.Image, error) {
	file, _, err := x.run(ctx, "", x.scrot, "--silent", "-")
	if err != nil {
		return nil, err
	}
	return png.Decode(bytes.NewReader(file))
}

// Pointer implements [Display].
func (x *X11) Pointer(ctx context.Context) (image.Point, error) {
	return x.query(ctx, "X", "Y", "getmouselocation", "--shell")
}

// Move implements [Display].
func (x *X11) Move(ctx context.Context, to image.Point) error {
	return x.send(ctx, "", "mousemove", "--", strconv.Itoa(to.X), strconv.Itoa(to.Y))
}

// Click implements [Display].
func (x *X11) Click(ctx context.Context, button Button, times int) error {
	for ; times > 0; times -= batch {
		err := x.send(ctx, "", "click", "--delay", "10", "--repeat", strconv.Itoa(min(times, batch)), "--", strconv.Itoa(int(button)))
		if err != nil {
			return err
		}
	}
	return nil
}

// SetButton implements [Display].
func (x *X11) SetButton(ctx context.Context, button Button, down bool) error {
	return x.send(ctx, "", "mouse"+direction(down), "--", strconv.Itoa(int(button)))
}

// SetKey implements [Display].
func (x *X11) SetKey(ctx context.Context, key string, down bool) error {
	keys := key
	if isCharacter(key) {
		keys = characterKeys([]rune(key)[0])
	} else if !keysymName.MatchString(key) {
		return unknownKey(key)
	}
	// xdotool takes a word such as "exec" for its next command, even after "--".
	// With a trailing "+" the keys are the same, and the word is no command.
	err := x.send(ctx, "", "key"+direction(down), "--", keys+"+")
	if errors.Is(err, errNoSuchKey) {
		return unknownKey(key)
	}
	return err
}

// Type implements [Display].
func (x *X11) Type(ctx context.Context, text string) error {
	for rest := text; rest != ""; {
		n, err := x.typeSome(ctx, rest)
		if err != nil {
			total := utf8.RuneCountInString(text)
			return fmt.Errorf("stopped after %d of %d characters: %w", total-utf8.RuneCountInString(rest), total, err)
		}
		rest = rest[n:]
	}
	return nil
}

// typeSome types the start of text, and returns its length in bytes.
func (x *X11) typeSome(ctx context.Context, text string) (int, error) {
	if r, n := utf8.DecodeRuneInString(text); r >= utf8.RuneSelf {
		// A character that the layout lacks is bound to a spare key only while
		// it is pressed. The delay is the window's time to look it up.
		return n, x.send(ctx, "", "key", "--delay", "160", "--", characterKeys(r))
	}
	n := 1
	for n < min(len(text), batch) && text[n] < utf8.RuneSelf {
		n++
	}
	// xdotool presses Linefeed for "\n", which most programs ignore, and Return for "\r".
	return n, x.send(ctx, strings.ReplaceAll(text[:n], "\n", "\r"), "type", "--file", "-")
}

// characterKeys names a character by its code point, which needs no locale.
func characterKeys(r rune) string {
	if r >= utf8.RuneSelf && unicode.IsUpper(r) {
		// X gives the small letter for a capital that is bound to a spare key.
		return fmt.Sprintf("Shift_L+U%04X", r)
	}
	return fmt.Sprintf("U%04X", r)
}

func direction(down bool) string {
	if down {
		return "down"
	}
	return "up"
}

var errNoSuchKey = errors.New("no such key")

func unknownKey(key string) error {
	return fmt.Errorf(`there is no key %.60q; use an X keysym name, such as "Return", "Page_Down" or "F5"`, key)
}

// send runs an xdotool command that makes input. A cancel lets it finish, since
// to kill it could leave a key down.
func (x *X11) send(ctx context.Context, stdin string, args ...string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, warnings, err := x.run(context.WithoutCancel(ctx), stdin, x.xdotool, args...)
	if strings.Contains(warnings, "No such key name") { // xdotool still exits with 0
		return errNoSuchKey
	}
	return err
}

// query runs an xdotool command that prints variables, and returns two of them.
func (x *X11) query(ctx context.Context, first, second string, args ...string) (image.Point, error) {
	output, _, err := x.run(ctx, "", x.xdotool, args...)
	if err != nil {
		return image.Point{}, err
	}
	var p image.Point
	_, from, _ := strings.Cut(string(output), first+"=")
	if _, err := fmt.Sscanf(from, "%d\n"+second+"=%d", &p.X, &p.Y); err != nil {
		return image.Point{}, fmt.Errorf("xdotool printed no %s and %s: %.200q", first, second, output)
	}
	return p, nil
}

func (x *X11) run(ctx context.Context, stdin, program string, args ...string) (stdout []byte, stderr string, err error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var messages strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(cmd.Environ(), "DISPLAY="+x.name)
	cmd.Stdin, cmd.Stderr, cmd.WaitDelay = strings.NewReader(stdin), &messages, commandTimeout
	if stdout, err = cmd.Output(); err != nil {
		err = fmt.Errorf("%s on display %s: %w: %.500s", program, x.name, cmp.Or(ctx.Err(), err), strings.TrimSpace(messages.String()))
	}
	return stdout, messages.String(), err
}
