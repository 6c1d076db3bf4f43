package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const asProgram = "APPROVAL_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	m.Run()
}

// invoke runs the example in a process of its own.
func invoke(t *testing.T, folder string, args ...string) (string, error) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], append(args, "-dir", folder)...)
	cmd.Env = append(cmd.Environ(), asProgram+"=1", "GORACE=atexit_sleep_ms=0")
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func TestASecondInvocationResumes(t *testing.T) {
	for _, tc := range []struct {
		args    []string
		answer  string
		refunds int
	}{
		{[]string{"-approve"}, "Sorry about the kettle: 49 euros are on their way.", 1},
		{[]string{"-deny", "-reason", "It was dropped."}, "denied. It was dropped.", 0},
	} {
		t.Run(tc.args[0], func(t *testing.T) {
			folder := t.TempDir()
			for range 2 { // with no decision, the call goes on waiting
				output, err := invoke(t, folder)
				require.NoError(t, err, output)
				assert.Contains(t, output, `pending: refund {"order":1042,"euros":49}`)
				assert.NotContains(t, output, "tool:")
			}
			output, err := invoke(t, folder, "-approve", "-deny")
			assert.Error(t, err)
			assert.Contains(t, output, "not both")

			output, err = invoke(t, folder, tc.args...)
			require.NoError(t, err, output)
			assert.Contains(t, output, tc.answer)
			assert.Equal(t, tc.refunds, strings.Count(output, "tool: refund 49 euros for order 1042"))

			output, err = invoke(t, folder, "-approve")
			assert.Error(t, err)
			assert.Contains(t, output, "nothing is pending")
		})
	}
}
