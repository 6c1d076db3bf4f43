package computer

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tooluse/tooluse"
)

// An action is a member of the toolset. It either looks or does something.
type action struct {
	required, optional []string
	look               func(*Tool, context.Context, input) (tooluse.Block, error)
	do                 func(*Tool, context.Context, input) error
}

var actions = map[string]action{
	"screenshot":      {look: (*Tool).screenshot},
	"zoom":            {look: (*Tool).zoom, required: []string{"region"}},
	"cursor_position": {look: (*Tool).cursorPosition},
	"wait":            {look: (*Tool).wait, required: []string{"duration"}},

	"left_click":      clickAction(ButtonLeft, 1),
	"middle_click":    clickAction(ButtonMiddle, 1),
	"right_click":     clickAction(ButtonRight, 1),
	"double_click":    clickAction(ButtonLeft, 2),
	"triple_click":    clickAction(ButtonLeft, 3),
	"left_mouse_down": {do: (*Tool).mouseDown},
	"left_mouse_up":   {do: (*Tool).mouseUp},
	"mouse_move":      {do: (*Tool).mouseMove, required: []string{"coordinate"}},
	"left_click_drag": {do: (*Tool).drag, required: []string{"start_coordinate", "coordinate"}, optional: []string{"text"}},
	"scroll":          {do: (*Tool).scroll, required: []string{"scroll_direction", "scroll_amount"}, optional: []string{"coordinate", "text"}},

	"type":     {do: (*Tool).typeText, required: []string{"text"}},
	"key":      {do: (*Tool).pressKey, required: []string{"text"}, optional: []string{"repeat"}},
	"hold_key": {do: (*Tool).holdKey, required: []string{"text", "duration"}},
}

func clickAction(button Button, times int) action {
	return action{
		optional: []string{"coordinate", "text"},
		do:       func(t *Tool, ctx context.Context, in input) error { return t.click(ctx, in, button, times) },
	}
}

func actionNames(version Version) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(actions)), func(name string) bool {
		return name == "zoom" && version == Tool20250124
	})
}

func (*Tool) wait(ctx context.Context, in input) (tooluse.Block, error) {
	return tooluse.Text("OK"), sleep(ctx, in.duration)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// releaseContext is for letting go of a key or a button, which must happen even
// after ctx has ended.
func releaseContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
}
