#import "report.typ": *
#show: report

$body$
