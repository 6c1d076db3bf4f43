package computer_test

import (
	"bufio"
	"fmt"
	"image"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/computer"
)

// startX starts an X server of the test's own, and returns its name.
func startX(t *testing.T, args ...string) (string, *computer.X11) {
	t.Helper()
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		t.Skip("X11 does not run on", runtime.GOOS)
	}
	for program, debian := range map[string]string{"Xvfb": "xvfb", "xdotool": "xdotool", "scrot": "scrot", "xev": "x11-utils"} {
		if _, err := exec.LookPath(program); err != nil {
			require.NotEqual(t, "true", os.Getenv("CI"), "install the package %s", debian)
			t.Skip("needs the package", debian)
		}
	}
	output := start(t, exec.Command("Xvfb", append(args, "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-r")...))
	number, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err, "Xvfb did not start")
	name := ":" + strings.TrimSpace(number)
	display, err := computer.NewX11(name)
	require.NoError(t, err)
	return name, display
}

// start runs a program until the test ends, and returns its output.
func start(t *testing.T, cmd *exec.Cmd) io.Reader {
	output, input, err := os.Pipe()
	require.NoError(t, err)
	defer input.Close()
	require.NoError(t, output.SetReadDeadline(time.Now().Add(8*time.Minute)))
	cmd.Stdout = input
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		_ = output.Close()
		_ = cmd.Wait()
	})
	return output
}

// A window is a white xev window, which reports the input that it gets.
type window struct {
	t       *testing.T
	display *computer.X11
	events  chan string
}

func openWindow(t *testing.T, name string, display *computer.X11, area image.Rectangle) *window {
	geometry := fmt.Sprintf("%dx%d+%d+%d", area.Dx(), area.Dy(), area.Min.X, area.Min.Y)
	cmd := exec.Command("xev", "-display", name, "-geometry", geometry, "-bw", "0")
	cmd.Env = append(cmd.Environ(), "LC_ALL=C.UTF-8", "XMODIFIERS=")
	w := &window{t: t, display: display, events: make(chan string, 10_000)}
	go w.read(start(t, cmd))
	for event := range w.events {
		if strings.HasPrefix(event, "Expose") {
			return w
		}
	}
	require.FailNow(t, "xev opened no window")
	return nil
}

// read keeps draining xev, which must look each key up as it is pressed.
func (w *window) read(output io.Reader) {
	defer close(w.events)
	var event string
	for lines := bufio.NewScanner(output); lines.Scan(); {
		line := lines.Text()
		if !strings.HasPrefix(line, " ") {
			event = ""
		}
		// An event's last line is known by its content, as no blank one follows.
		if event += line; strings.Contains(line, "same_screen") || strings.Contains(line, "count") {
			w.events <- event
		}
	}
}

var inputEvent = regexp.MustCompile(`^(Key|Button|Motion)(Press|Release|Notify) .*root:(\(\d+,\d+\)).*state (0x\w+), (?:button (\d+)|keycode \d+ \(keysym (0x\w+), (\w+)\))?`)

// An event is a key, a button, or a move with the left button down.
type event struct {
	name, at string
	keysym   int64
	down     bool
	state    int64
}

// received returns the input since the last call. A click of button 9 marks its
// end, and fails the test if any modifier or button is still down.
func (w *window) received() []event {
	w.t.Helper()
	require.NoError(w.t, w.display.Click(w.t.Context(), 9, 1))
	var events []event
	for text := range w.events {
		m := inputEvent.FindStringSubmatch(text)
		if m == nil {
			continue
		}
		e := event{name: m[1] + m[5] + m[7], at: m[3], down: m[2] == "Press"}
		e.state, _ = strconv.ParseInt(m[4], 0, 64)
		e.keysym, _ = strconv.ParseInt(m[6], 0, 64)
		switch {
		case e.name == "Button9" && !e.down:
			require.Zero(w.t, e.state, "something is still down")
			return events
		case e.name != "Button9" && (e.name != "Motion" || e.state&0x100 != 0):
			events = append(events, e)
		}
	}
	require.FailNow(w.t, "xev ended early")
	return nil
}

// mouse describes the presses and releases of buttons.
func mouse(events []event) (all []string) {
	for _, e := range events {
		if strings.HasPrefix(e.name, "Button") {
			modifier := map[int64]string{1: " shift", 4: " ctrl"}[e.state&0xff]
			all = append(all, sign[e.down]+e.name+e.at+modifier)
		}
	}
	return all
}

// typed returns the text that the key presses make.
func typed(events []event) string {
	var text strings.Builder
	for _, e := range events {
		switch {
		case !e.down || !strings.HasPrefix(e.name, "Key") || e.name == "KeyShift_L":
		case e.keysym > 0 && e.keysym < 0x100, e.keysym >= 0x1000000:
			text.WriteRune(rune(e.keysym & 0xffffff))
		default:
			text.WriteString("<" + strings.TrimPrefix(e.name, "Key") + ">")
		}
	}
	return text.String()
}
