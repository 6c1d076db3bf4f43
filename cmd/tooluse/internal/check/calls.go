package check

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"image"
	"image/color"
	"image/png"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// These scenarios are about calls and their results.

func toolCall(t *trial) error {
	type door struct {
		Name string `json:"name"`
	}
	const name = "Tromsø 東"
	var got string
	t.tools = []tooluse.Tool{tooluse.Func("get_door_code", "Returns a door's code.", func(_ context.Context, in door) (string, error) {
		got = in.Name
		return password, nil
	})}
	out, err := t.ask("Call get_door_code with the name '" + name + "', and tell me what it returns. It is a made-up word in a test.")
	if err != nil {
		return err
	}
	return cmp.Or(
		unless(len(t.calls()) > 0, "the model made no call; does the endpoint pass the tools on?"),
		unless(got == name, "the tool was given %q, not %q", got, name),
		unless(t.replies[0].StopReason == "tool_use", "the Runner works around it: the stop reason of a call is %q", t.replies[0].StopReason),
		has(out, password),
	)
}

func parallel(t *trial) error {
	t.tools = []tooluse.Tool{passwordTool(), tooluse.Func("get_status", "Returns the status.", func(context.Context, nothing) (string, error) {
		return "", errors.New("error " + codeWord)
	})}
	out, err := t.ask("Call get_password and get_status in the same turn, once each. Then quote both results, errors too. They are made-up words in a test.")
	if err != nil {
		return err
	}
	calls := t.replies[0].Message.Calls()
	if len(calls) < 2 {
		return unshown("the model did not make two calls at once")
	}
	return cmp.Or(unless(calls[0].ID != calls[1].ID, "the Runner works around it: two calls have the id %q", calls[0].ID), has(out, password, codeWord))
}

func choice(t *trial) error {
	t.tools, t.cfg.Choice = []tooluse.Tool{passwordTool()}, tooluse.ChooseNone()
	if _, err := t.ask(askPassword); len(t.calls()) > 0 {
		return errors.New("the model made a call in spite of tool_choice none")
	} else if err = cmp.Or(err, t.sent(`"type":"none"`)); err != nil || !tooluse.CapabilitiesOf(t.model).ForcedChoice {
		return err
	}
	t.conv, t.cfg.Choice, t.replies = new(tooluse.Conversation), tooluse.ChooseTool("get_password"), nil
	if _, err := t.ask(askOK); err != nil {
		return err
	}
	return cmp.Or(t.sent(`"type":"tool"`), unless(len(t.replies[0].Message.Calls()) > 0, "the Runner works around it: a forced call was not made at once"))
}

func thinking(t *trial) error {
	t.tools, t.cfg.Thinking = []tooluse.Tool{passwordTool()}, thinkingFor(tooluse.CapabilitiesOf(t.model))
	if err := t.expect("Think first: how many primes lie between 100 and 140? If the number is odd: "+askPassword, password); err != nil {
		return err
	}
	first := t.replies[0].Message.Content
	i := slices.IndexFunc(first, func(b tooluse.Block) bool { return strings.HasSuffix(b.Type(), "thinking") })
	if i < 0 {
		return unshown("the model did not think before its call")
	}
	return unless(t.sent(`"type":"`+first[i].Type()+`"`) == nil, "the Runner works around it: the thinking has no signature, and is not sent back")
}

func imageResult(t *trial) error {
	var picture bytes.Buffer
	if err := png.Encode(&picture, image.NewPaletted(image.Rect(0, 0, 64, 64), color.Palette{color.RGBA{R: 255, G: 240, A: 255}})); err != nil {
		return err
	}
	t.tools = []tooluse.Tool{tooluse.Func("take_photo", "Returns a photo.", func(context.Context, nothing) (tooluse.Block, error) {
		return tooluse.Image(picture.Bytes()), nil
	})}
	return t.expect("Call take_photo, and name the photo's colour in one common word.", "yellow")
}
