// Package corpus gives tests the third-party data under $TOOLUSE_CORPUS, which
// is not part of this repository.
package corpus

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Path returns a path inside the corpus. It skips the test if there is none.
func Path(tb testing.TB, elem ...string) string {
	tb.Helper()
	root := os.Getenv("TOOLUSE_CORPUS")
	if root == "" {
		tb.Skip("TOOLUSE_CORPUS is not set; this test reads recorded traffic or tool catalogues from it")
	}
	return filepath.Join(append([]string{root}, elem...)...)
}

// A Recording is the traffic of one recorded test.
type Recording struct {
	Name      string     `json:"-"`
	Tags      []string   `json:"tags"`
	Exchanges []Exchange `json:"exchanges"`
}

// An Exchange is one request and its response.
type Exchange struct {
	Request struct {
		Betas []string `json:"betas"`
		// Body is "null" where only the response was recorded.
		Body json.RawMessage `json:"body"`
	} `json:"request"`
	Response struct {
		Status      int               `json:"status"`
		ContentType string            `json:"content_type"`
		Headers     map[string]string `json:"headers"`
		Body        string            `json:"body"`
	} `json:"response"`
}

// Streamed reports whether the response is an event stream.
func (e Exchange) Streamed() bool {
	return strings.HasPrefix(e.Response.ContentType, "text/event-stream")
}

// Recordings reads every recording.
func Recordings(tb testing.TB) []Recording {
	tb.Helper()
	files, err := filepath.Glob(Path(tb, "recordings", "*", "*.json"))
	if err != nil || len(files) == 0 {
		tb.Fatalf("no recordings in %s (error: %v)", Path(tb, "recordings"), err)
	}
	all := make([]Recording, len(files))
	for i, file := range files {
		data, err := os.ReadFile(file)
		if err == nil {
			err = json.Unmarshal(data, &all[i])
		}
		if err != nil {
			tb.Fatalf("%s: %v", file, err)
		}
		all[i].Name = filepath.Base(filepath.Dir(file)) + "/" + strings.TrimSuffix(filepath.Base(file), ".json")
	}
	return all
}
