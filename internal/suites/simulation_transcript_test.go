package suites

import (
	"errors"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// checkTranscript requires that each entry is still there with its words, unless it was
// withdrawn or the process died, and that none has words of the library's.
func (s *simulation) checkTranscript(crashed bool) {
	before, now := s.transcript, map[string]tooluse.TranscriptEntry{}
	s.transcript = s.conv.Transcript()
	for _, e := range s.transcript {
		require.NotContains(s.t, now, e.ID)
		if now[e.ID] = e; e.Role == tooluse.RoleUser {
			require.Regexp(s.t, `^(\(input \d+\))*$`, e.Text())
		}
	}
	for _, e := range before {
		if later, ok := now[e.ID]; !ok && !slices.ContainsFunc(e.Content, func(b tooluse.Block) bool { return b.Type() != tooluse.BlockThinking }) {
			continue // thinking that was dropped as stale
		} else if !crashed && (ok || e.Role != tooluse.RoleUser) {
			require.True(s.t, ok && strings.HasPrefix(later.Text(), e.Text()), "entry %s was %v, and is %v", e.ID, e.Content, later.Content)
			for id := range e.Results {
				require.Contains(s.t, later.Results, id)
			}
		} else if !crashed {
			require.Contains(s.t, s.handedBack.String(), marks.FindString(e.Text()))
		}
	}
}

// checkForks cuts the conversation at random in both ways, and has each cut go on.
func (s *simulation) checkForks() {
	all := s.conv.Transcript()
	if len(all) == 0 {
		return
	}
	fork, err := s.conv.Fork(s.roll(len(s.conv.Messages()) + 1))
	require.NoError(s.t, err)
	if s.gateway == nil { // or else it has thinking that only the gateway takes
		require.NoError(s.t, tooluse.Check(fork.Messages()))
	}
	require.Empty(s.t, append(fork.Pending(), fork.Waiting()...))

	at, records := s.roll(len(all)), new(store.Memory)
	rewound := new(parse[tooluse.Conversation](s.t, marshalled(s.t, s.conv)))
	require.NoError(s.t, errors.Join(rewound.SetID("rewound"), rewound.Save(s.t.Context(), records), rewound.Rewind(all[at].ID), rewound.Save(s.t.Context(), records)))
	loaded, err := tooluse.Load(s.t.Context(), records, "rewound")
	require.NoError(s.t, err)
	require.Equal(s.t, marshalled(s.t, rewound), marshalled(s.t, loaded))
	require.Equal(s.t, wordsOf(all[:at]), wordsOf(loaded.Transcript()))

	for _, conv := range []*tooluse.Conversation{new(parse[tooluse.Conversation](s.t, marshalled(s.t, fork))), loaded} {
		r := newRig(s.t, tooluse.Config{}, counting("read"), webSearch)
		r.Respond(func(req fake.Request) fake.Reply { return fake.Turn(append(dueResults(req), fake.Text("fine"))...) })
		r.Allow(novelties...)
		r.conv = conv
		if _, err := r.run("again"); len(conv.Pending())+len(conv.Waiting()) == 0 {
			require.NoError(s.t, err)
		}
	}
}

func wordsOf(entries []tooluse.TranscriptEntry) (words []string) {
	for _, e := range entries {
		words = append(words, e.ID+" "+e.Text())
	}
	return words
}
