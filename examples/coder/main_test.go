package main

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/bash"
)

func TestTheBugIsFoundWithGrepAndFixedInTheSandbox(t *testing.T) {
	shell, err := bash.New(bash.Config{Sandbox: &bash.Sandbox{}})
	if errors.Is(err, errors.ErrUnsupported) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	require.NoError(t, err)
	require.NoError(t, shell.Close())

	var out strings.Builder
	require.NoError(t, run(&out), out.String())
	assert.Regexp(t, `(?s)^sandbox: on\nbefore: the test fails\n.*Median now averages.*after: the test passes\n$`, out.String())
}
