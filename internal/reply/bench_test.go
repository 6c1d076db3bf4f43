package reply

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func BenchmarkRead(b *testing.B) {
	const delta = "event: content_block_delta\n" + `data: {"type":"content_block_delta","index":0,"delta":{"type":"thinking_delta","thinking":"a few more words"}}` + "\n\n"
	before, after, _ := strings.Cut(sample, "event: content_block_start")
	for name, stream := range map[string]string{
		"short":  sample,
		"long":   before + strings.Repeat(delta, 5000) + after,
		"spaced": before + strings.Repeat(strings.ReplaceAll(delta, `":`, `": `), 5000) + after,
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := Read(b.Context(), strings.NewReader(stream), nil)
				require.NoError(b, err)
			}
		})
	}
}
