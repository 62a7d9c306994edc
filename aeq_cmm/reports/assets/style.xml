{# A layer's symbols, labels and aliases, as both a QGIS style and a layer definition hold them. Sizes are in mm. #}
{% macro options() %}
<Option type="Map">
{% for name, value in kwargs.items() %}
  <Option type="QString" name="{{ name }}" value="{{ value }}"/>
{% endfor %}
</Option>
{% endmacro %}
{% macro expressions() %}
<Option type="Map">
<Option type="Map" name="properties">
{% for name, expression in kwargs.items() if expression %}
<Option type="Map" name="{{ name }}">
  <Option type="bool" name="active" value="true"/>
  <Option type="QString" name="expression" value="{{ expression }}"/>
  <Option type="int" name="type" value="3"/>
</Option>
{% endfor %}
</Option>
<Option type="QString" name="type" value="collection"/>
</Option>
{% endmacro %}
{% macro text(expression, size, colour) %}
<text-style fieldName="{{ expression }}" isExpression="1" fontFamily="Sans Serif" fontSize="{{ size }}" fontSizeUnit="Point" fontWeight="50" textColor="{{ colour }}" textOpacity="1">
<text-buffer bufferDraw="1" bufferSize="0.7" bufferSizeUnits="MM" bufferColor="255,255,255,255" bufferOpacity="0.85" bufferJoinStyle="128"/>
</text-style>
{% endmacro %}
<renderer-v2 type="RuleRenderer" enableorderby="{{ 1 if layer.order else 0 }}">
<rules key="all">
{% for rule in layer.rules %}
<rule key="rule{{ loop.index0 }}" symbol="{{ loop.index0 }}" label="{{ rule.label }}" filter="{{ rule.filter }}"/>
{% endfor %}
</rules>
<symbols>
{% for rule in layer.rules %}
<symbol type="{{ kind }}" name="{{ loop.index0 }}" alpha="1" clip_to_extent="1">
{% if kind == "fill" %}
<layer class="SimpleFill" enabled="1" pass="0">
{{ options(color=rule.colour, outline_color="#999999", outline_width=0.15) }}
</layer>
{% elif kind == "marker" %}
<layer class="SimpleMarker" enabled="1" pass="0">
{{ options(name="circle", color=rule.colour, outline_color="#999999", size=3) }}
<data_defined_properties>{{ expressions(size=rule.width) }}</data_defined_properties>
</layer>
{% elif rule.mark %}
<layer class="SimpleLine" enabled="1" pass="2">
{{ options(line_color="#000000", line_width=0.5, capstyle="flat", joinstyle="round") }}
</layer>
<layer class="MarkerLine" enabled="1" pass="3">
{{ options(placement="centralpoint", rotate=0) }}
<symbol type="marker" name="@{{ loop.index0 }}@1" alpha="1">
<layer class="SimpleMarker" enabled="1" pass="0">
{{ options(name=rule.mark, color=rule.colour, outline_color="#000000", outline_width=0.2, size=4, angle=45 if rule.mark == "cross_fill" else 0) }}
</layer>
</symbol>
</layer>
{% else %}
<layer class="SimpleLine" enabled="1" pass="{{ 1 if rule.width else 0 }}">
{{ options(line_color=rule.colour, line_width=1.2 if rule.width else 0.15, capstyle="flat", joinstyle="round") }}
<data_defined_properties>{{ expressions(outlineWidth=rule.width, offset="-(%s)"|format(rule.offset) if rule.offset and layer.on_left else rule.offset) }}</data_defined_properties>
</layer>
{% endif %}
</symbol>
{% endfor %}
</symbols>
{% if layer.order %}<orderby><orderByClause asc="1" nullsFirst="1">{{ layer.order }}</orderByClause></orderby>{% endif %}
</renderer-v2>
<labeling type="rule-based">
<rules key="labels">
{% if layer.label %}
<rule key="values" description="values" filter="{{ layer.label.filter }}">
<settings>
{{ text(layer.label.text, 8, "30,30,30,255") }}
<text-format multilineAlign="1"/>
{# Along a line, on the side where traffic drives; or inside a polygon; or around a point. #}
<placement placement="{{ {'line': 2, 'fill': 4, 'marker': 0}[kind] }}" placementFlags="{{ 2 if layer.on_left else 4 }}" distUnits="MM" priority="6" lineAnchorPercent="0.5"/>
<rendering drawLabels="1" obstacle="0" minFeatureSize="{{ 0 if kind == 'marker' else 8 }}"/>
<dd_properties>{{ expressions(LabelDistance=layer.label.distance) }}</dd_properties>
</settings>
</rule>
{% endif %}
{% if "name" in aliases %}
<rule key="streets" description="street names" filter="&quot;name&quot; != ''" scalemaxdenom="25000">
<settings>
{{ text('"name"', 7.5, "90,90,90,255") }}
<placement placement="3" placementFlags="1" priority="4" maxCurvedCharAngleIn="25" maxCurvedCharAngleOut="-25" lineAnchorPercent="0.5"/>
<rendering drawLabels="1" obstacle="0" mergeLines="1"/>
</settings>
</rule>
{% endif %}
</rules>
</labeling>
<aliases>
{% for field, alias in aliases.items() %}
<alias field="{{ field }}" name="{{ alias }}"/>
{% endfor %}
</aliases>
