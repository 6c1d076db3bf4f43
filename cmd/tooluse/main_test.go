package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// invoke runs the program with input on its standard input.
func invoke(t *testing.T, input string, args ...string) (status int, stdout, stderr string) {
	var out, err strings.Builder
	status = run(t.Context(), console{strings.NewReader(input), &out, &err}, args)
	return status, out.String(), err.String()
}

func TestAMissingOrUnknownCommandShowsTheUsage(t *testing.T) {
	for _, args := range [][]string{nil, {"frobnicate"}} {
		status, stdout, stderr := invoke(t, "", args...)
		assert.Equal(t, 2, status)
		assert.Empty(t, stdout)
		assert.Contains(t, stderr, "Usage: tooluse <command>")
	}
	status, stdout, _ := invoke(t, "", "help")
	assert.Zero(t, status)
	assert.Contains(t, stdout, "Usage: tooluse <command>")
}
