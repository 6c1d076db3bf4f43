package server

import (
	"cmp"
	"fmt"

	"github.com/tooluse/tooluse"
)

// A Citation is a passage that supports a text of the model's.
type Citation struct {
	// Type is "web_search_result_location", "search_result_location", or for a
	// document, such as a fetched page, "char_location", "page_location" or
	// "content_block_location". A newer type has the fields that it shares.
	Type string
	// Claim is the model's text, and Quote the passage.
	Claim, Quote string
	Title        string
	// Source is the URL of a web hit, or the source of a [tooluse.SearchResult].
	Source string
	// FileID is set for a document from the Files API.
	FileID string
	// Index counts the request's documents, or its search results, from 0.
	Index int
	// Start and End bound the passage in the unit of Type: characters or blocks
	// from 0, or pages from 1. End is not part of it.
	Start, End int
}

// Citations returns the citations of the text blocks among blocks, in order. If
// some block's cannot be read, the others come with the error.
func Citations(blocks ...tooluse.Block) ([]Citation, error) {
	var all []Citation
	var firstErr error
	for i, block := range blocks {
		if block.Type() != "text" {
			continue
		}
		var text struct{ Citations []location }
		if err := unmarshal(block, &text); err != nil {
			firstErr = cmp.Or(firstErr, fmt.Errorf("server: cannot read the citations of block %d: %w", i, err))
			continue
		}
		for _, l := range text.Citations {
			all = append(all, l.citation(block.Text()))
		}
	}
	return all, firstErr
}

// location has the members of every type of citation.
type location struct {
	Type, Title, URL, Source string

	CitedText         string `json:"cited_text"`
	DocumentTitle     string `json:"document_title"`
	FileID            string `json:"file_id"`
	DocumentIndex     int    `json:"document_index"`
	SearchResultIndex int    `json:"search_result_index"`
	StartChar         int    `json:"start_char_index"`
	EndChar           int    `json:"end_char_index"`
	StartPage         int    `json:"start_page_number"`
	EndPage           int    `json:"end_page_number"`
	StartBlock        int    `json:"start_block_index"`
	EndBlock          int    `json:"end_block_index"`
}

func (l location) citation(claim string) Citation {
	return Citation{
		Type: l.Type, Claim: claim, Quote: l.CitedText, FileID: l.FileID,
		Title:  cmp.Or(l.Title, l.DocumentTitle),
		Source: cmp.Or(l.URL, l.Source),
		Index:  cmp.Or(l.DocumentIndex, l.SearchResultIndex),
		Start:  cmp.Or(l.StartChar, l.StartPage, l.StartBlock),
		End:    cmp.Or(l.EndChar, l.EndPage, l.EndBlock),
	}
}
