package server

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
)

// A Hit is a page that a search found. Its text is encrypted, for the model alone.
type Hit struct {
	URL   string `json:"url"`
	Title string `json:"title"`
	// Age is in words, such as "3 days ago", and may be empty.
	Age string `json:"page_age"`
}

// A Page is a document that was fetched.
type Page struct {
	URL, Title string
	// RetrievedAt is an ISO 8601 time as the API wrote it, and may be empty.
	RetrievedAt string
	// MediaType is "text/plain", with Text, or "application/pdf", with Data.
	MediaType string
	Text      string
	Data      []byte
}

func readPage(content json.RawMessage) (*Page, error) {
	fetched, err := decode[struct {
		URL         string
		RetrievedAt string `json:"retrieved_at"`
		Content     struct {
			Title  string
			Source struct {
				Type, Data string
				MediaType  string `json:"media_type"`
			}
		}
	}](content)
	if err != nil {
		return nil, err
	}
	source := fetched.Content.Source
	page := &Page{URL: fetched.URL, Title: fetched.Content.Title, RetrievedAt: fetched.RetrievedAt, MediaType: source.MediaType}
	switch source.Type {
	case "text":
		page.Text = source.Data
	case "base64":
		if page.Data, err = base64.StdEncoding.DecodeString(source.Data); err != nil {
			return nil, err
		}
	default:
		return nil, fmt.Errorf("its document has the unknown source %q", source.Type)
	}
	return page, nil
}

// Output is that of code or of a shell command.
type Output struct {
	Stdout, Stderr string
	ExitCode       int
	// Encrypted says that Stdout is empty because only the model may read it.
	Encrypted bool
	// FileIDs name the files that were made, in the Files API.
	FileIDs []string
}

func readOutput(content json.RawMessage) (*Output, error) {
	run, err := decode[struct {
		Type, Stdout, Stderr string
		ReturnCode           int `json:"return_code"`
		Content              []struct {
			FileID string `json:"file_id"`
		}
	}](content)
	if err != nil {
		return nil, err
	}
	output := &Output{
		Stdout: run.Stdout, Stderr: run.Stderr, ExitCode: run.ReturnCode,
		Encrypted: run.Type == "encrypted_code_execution_result",
	}
	for _, file := range run.Content {
		output.FileIDs = append(output.FileIDs, file.FileID)
	}
	return output, nil
}

// A View is what the model read of a file in the container.
type View struct {
	// FileType is "text", "image" or "pdf".
	FileType   string `json:"file_type"`
	Content    string `json:"content"`
	StartLine  int    `json:"start_line"`
	Lines      int    `json:"num_lines"`
	TotalLines int    `json:"total_lines"`
}

// A Write says that a file was written in the container.
type Write struct {
	// Replaced says that the file was there before.
	Replaced bool `json:"is_file_update"`
}

// An Edit is a change to a file in the container, as a hunk of a diff.
type Edit struct {
	OldStart int      `json:"old_start"`
	OldLines int      `json:"old_lines"`
	NewStart int      `json:"new_start"`
	NewLines int      `json:"new_lines"`
	Diff     []string `json:"lines"`
}
