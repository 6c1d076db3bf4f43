package tooluse_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestAttachmentsByAddress(t *testing.T) {
	blocks := []tooluse.Block{
		tooluse.ImageURL(`https://example.com/a"b.png`), tooluse.ImageFile("file_1"), tooluse.Cited(tooluse.DocumentURL("T", "https://example.com/a.pdf")),
		tooluse.Cited(tooluse.DocumentFile("", "file_2")), tooluse.Cited(tooluse.ImageFile(" ")),
	}
	assert.JSONEq(t, `[{"type":"image","source":{"type":"url","url":"https://example.com/a\"b.png"}},{"type":"image","source":{"type":"file","file_id":"file_1"}},
		{"type":"document","title":"T","source":{"type":"url","url":"https://example.com/a.pdf"},"citations":{"enabled":true}},
		{"type":"document","source":{"type":"file","file_id":"file_2"},"citations":{"enabled":true}},
		{"type":"text","text":"[image omitted: its file_id is empty]"}]`, marshalled(t, blocks))
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say("ok"))
	_, err := r.runner.Run(t.Context(), nil, blocks...)
	require.NoError(t, err)
}

func TestDocumentsAgreeOnCitations(t *testing.T) {
	plain := tooluse.Document("plain", []byte(strings.Repeat("long ", 1000)))
	for want, documents := range map[int][2]tooluse.Block{4: {tooluse.Cited(plain), plain}, 0: {plain, tooluse.Cited(plain)}} {
		r := newRig(t, tooluse.Config{}, tooluse.Func("read", "", func(context.Context, struct{}) ([]tooluse.Block, error) {
			return []tooluse.Block{tooluse.Text("Here."), documents[1]}, nil
		}))
		r.Add(calls("read"), fake.Say("ok"), fake.Say("ok"))
		_, err := r.runner.Run(t.Context(), r.conv, documents[0], documents[1])
		require.NoError(t, err)
		r.reload()
		_, err = r.runner.Run(t.Context(), r.conv, documents[1])
		require.NoError(t, err)
		assert.Equal(t, want, strings.Count(string(r.last().Body), `"citations":{"enabled":true}`))
	}
}
