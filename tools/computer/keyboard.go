package computer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxKeysAtOnce = 8

var (
	keysymName  = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]{0,63}$`)
	functionKey = regexp.MustCompile(`^f\d{1,2}$`)
	newlines    = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// keysyms has the keysym for a key's common names, in lower case and without underscores.
var keysyms = map[string]string{
	"ctrl": "Control_L", "control": "Control_L", "shift": "Shift_L", "alt": "Alt_L", "option": "Alt_L",
	"super": "Super_L", "meta": "Super_L", "cmd": "Super_L", "command": "Super_L", "win": "Super_L",
	"enter": "Return", "return": "Return", "esc": "Escape", "escape": "Escape", "tab": "Tab", "space": "space",
	"backspace": "BackSpace", "del": "Delete", "delete": "Delete", "insert": "Insert", "capslock": "Caps_Lock",
	"home": "Home", "end": "End", "pageup": "Page_Up", "pagedown": "Page_Down",
	"up": "Up", "down": "Down", "left": "Left", "right": "Right",
	"arrowup": "Up", "arrowdown": "Down", "arrowleft": "Left", "arrowright": "Right",
}

func (t *Tool) typeText(ctx context.Context, in input) error {
	text := newlines.Replace(in.text)
	if text == "" {
		return errors.New("text is empty; give the text to type")
	}
	for _, r := range text {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return fmt.Errorf("nothing was typed: text has the control character %U; leave it out, or press a key with the action key", r)
		}
	}
	return t.display.Type(ctx, text)
}

// pressKey repeats the last key of a combination while the others stay down, so
// that alt+Tab can go past the second window.
func (t *Tool) pressKey(ctx context.Context, in input) error {
	keys, err := parseKeys(in.text)
	if err != nil {
		return err
	}
	last := len(keys) - 1
	return t.holding(ctx, keys[:last], func() error {
		for range in.repeat {
			if err := t.holding(ctx, keys[last:], ctx.Err); err != nil {
				return err
			}
		}
		return nil
	})
}

func (t *Tool) holdKey(ctx context.Context, in input) error {
	keys, err := parseKeys(in.text)
	if err != nil {
		return err
	}
	return t.holding(ctx, keys, func() error { return sleep(ctx, in.duration) })
}

// holding runs f with keys down, and whatever happens releases them in reverse order.
func (t *Tool) holding(ctx context.Context, keys []string, f func() error) (err error) {
	if len(keys) == 0 {
		return f()
	}
	// Deferred first, as a press that fails may still have happened.
	defer func() {
		ctx, cancel := releaseContext(ctx)
		defer cancel()
		err = cmp.Or(err, t.display.SetKey(ctx, keys[0], false))
	}()
	if err := t.display.SetKey(ctx, keys[0], true); err != nil {
		return err
	}
	return t.holding(ctx, keys[1:], f)
}

func parseModifiers(text string) ([]string, error) {
	if text == "" {
		return nil, nil
	}
	return parseKeys(text)
}

// parseKeys splits a combination such as "ctrl+shift+t" or "ctrl++".
func parseKeys(text string) ([]string, error) {
	keys := strings.Split(text, "+")
	if text == "+" || strings.HasSuffix(text, "++") {
		keys = append(keys[:len(keys)-2], "+")
	}
	if len(keys) > maxKeysAtOnce {
		return nil, fmt.Errorf("text names %d keys, and at most %d can be down at once", len(keys), maxKeysAtOnce)
	}
	for i, key := range keys {
		if keys[i] = standardKey(key); !isCharacter(keys[i]) && !keysymName.MatchString(keys[i]) {
			return nil, fmt.Errorf(`text must be one key or combination, such as "Return" or "ctrl+s", not %.60q; to enter text, use the action type`, text)
		}
	}
	return keys, nil
}

func standardKey(key string) string {
	key = cmp.Or(strings.Trim(key, " "), key)
	if functionKey.MatchString(key) {
		return strings.ToUpper(key)
	}
	return cmp.Or(keysyms[strings.ToLower(strings.ReplaceAll(key, "_", ""))], key)
}

func isCharacter(key string) bool {
	r, _ := utf8.DecodeRuneInString(key)
	return key == string(r) && unicode.IsPrint(r)
}
