package main

import (
	"context"
	"fmt"
	"net/http"

	"github.com/tooluse/tooluse"
)

// The implementations.
const (
	ours        = "ours"
	oursThreads = "ours-threads"
	sdk         = "sdk"
	fantasyName = "fantasy"
)

const dummyKey = "sk-bench-dummy"

// An agent holds one whole conversation each time that it is called. All that
// its library lets conversations share is built beforehand.
type agent func(context.Context) (answer, error)

type answer struct {
	text   string
	deltas int                   // of text, over all turns
	conv   *tooluse.Conversation // from ours alone
}

// A setup is what each implementation is given.
type setup struct {
	workload
	box     *toolbox
	baseURL string
	client  *http.Client
}

func newAgent(ctx context.Context, impl string, s setup) (agent, error) {
	switch impl {
	case ours, oursThreads:
		return oursAgent(s, impl == oursThreads)
	case sdk:
		return sdkAgent(s)
	case fantasyName:
		return fantasyAgent(ctx, s)
	}
	return nil, fmt.Errorf("no implementation is named %q", impl)
}
